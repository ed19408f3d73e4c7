"""Zip archives of meter files, which are read as folders."""

import lzma
import shutil
import zipfile
import zlib
from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from ...ledger.errors import InputError
from ..tables.text import MAX_FILE_BYTES, check_file

MAX_FILES = 100_000
_UNREADABLE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError)


@contextmanager
def unpacked(archive: Path) -> Generator[Path]:
    """A temporary folder with the archive's files. Errors raised within name the archive in its place."""
    check_file(archive)
    with TemporaryDirectory() as folder:
        try:
            _unpack(archive, Path(folder))
        except _UNREADABLE as error:
            raise InputError(f"{archive}: cannot be unpacked: {error}") from None
        try:
            yield Path(folder)
        except InputError as error:
            if folder not in str(error):
                raise
            raise InputError(str(error).replace(folder, str(archive))) from None


def _unpack(archive: Path, folder: Path) -> None:
    with zipfile.ZipFile(archive) as opened:
        members = [each for each in opened.infolist() if not each.is_dir()]
        # zipfile never gives more bytes than a member declares.
        if len(members) > MAX_FILES or sum(each.file_size for each in members) > MAX_FILE_BYTES:
            raise ValueError(f"it is beyond the limit of {MAX_FILES:,} files or {MAX_FILE_BYTES >> 30} GiB")
        for member in members:
            name = PurePosixPath(member.filename.replace("\\", "/").replace(":", "_")).name
            if name.startswith("."):
                continue
            if (folder / name).exists():
                raise ValueError(f"two of its files are called {name!r}; unpack it and rename one")
            with opened.open(member) as source, (folder / name).open("wb") as target:
                shutil.copyfileobj(source, target)
