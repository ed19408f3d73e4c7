"""Zip archives of meter files, which are read as folders."""

import lzma
import shutil
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Generator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ...ledger.errors import InputError
from ..tables.text import MAX_FILE_BYTES, check_file
from .series import ChannelSeries

MAX_FILES = 100_000
_MAX_NESTING = 2
_MAX_FOLDERS = 20
_UNREADABLE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError)


@contextmanager
def unpacked(archive: Path) -> Generator[Path]:
    """A temporary folder with the archive's files. Errors raised within name the archive in its place."""
    check_file(archive)
    with TemporaryDirectory() as folder:
        try:
            _unpack(archive, Path(folder), [MAX_FILES, MAX_FILE_BYTES], _MAX_NESTING)
        except _UNREADABLE as error:
            raise InputError(f"{archive}: cannot be unpacked: {error}") from None
        try:
            yield Path(folder)
        except InputError as error:
            if folder not in str(error):
                raise
            raise InputError(str(error).replace(folder, str(archive))) from None


def _unpack(archive: Path, folder: Path, room: list[int], nesting: int) -> None:
    """`room` holds the files and bytes that are left, for this archive and those inside it."""
    with zipfile.ZipFile(archive) as opened:
        members = [each for each in opened.infolist() if not each.is_dir()]
        # zipfile never gives more bytes than a member declares.
        room[:] = room[0] - len(members), room[1] - sum(each.file_size for each in members)
        if min(room) < 0:
            raise ValueError(f"it is beyond the limit of {MAX_FILES:,} files or {MAX_FILE_BYTES >> 30} GiB")
        for member in members:
            parts = member.filename.replace("\\", "/").replace(":", "_").split("/")
            parts = [part for part in parts if part.strip(". ")]
            if not parts or parts[-1].startswith((".", "~$")) or "__MACOSX" in parts:
                continue
            path = folder.joinpath(*parts[-_MAX_FOLDERS:])
            if path.exists():
                raise ValueError(f"two of its files are called {member.filename!r}; unpack it and rename one")
            path.parent.mkdir(parents=True, exist_ok=True)
            with opened.open(member) as source, path.open("wb") as target:
                shutil.copyfileobj(source, target)
            if path.suffix.lower() == ".zip" and nesting > 1:
                inner = path.rename(path.with_name(".inner"))
                _unpack(inner, path, room, nesting - 1)
                inner.unlink()


def name_apart(found: list[ChannelSeries], folder: Path) -> list[ChannelSeries]:
    """Files of one name in several folders are one meter's periods, unless they differ about the same time."""
    namesakes: dict[str, list[ChannelSeries]] = defaultdict(list)
    for series in found:
        if series.account.path.is_relative_to(folder) and series.meter == series.account.path.stem:
            namesakes[series.meter].append(series)
    apart: set[ChannelSeries] = set()
    for name, group in namesakes.items():
        if len({series.account.path.parent for series in group}) > 1:
            group.sort(key=lambda series: (series.role, series.part, series.starts_s[0]))
            clash = any(_differ(one, other) for one, other in pairwise(group))
            outcome = "a meter each, as they cover the same time" if clash else "one meter"
            group[0].account.warn(f"the files called {name!r} in several folders are taken as {outcome}")
            apart.update(group if clash else ())

    def renamed(series: ChannelSeries) -> ChannelSeries:
        return replace(series, meter=series.account.path.relative_to(folder).with_suffix("").as_posix())

    return [renamed(series) if series in apart else series for series in found]


def _differ(one: ChannelSeries, other: ChannelSeries) -> bool:
    _, mine, theirs = np.intersect1d(one.starts_s, other.starts_s, return_indices=True)
    return (one.role, one.part) == (other.role, other.part) and not np.allclose(
        one.wh[mine], other.wh[theirs]
    )
