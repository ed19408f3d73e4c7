"""Reading files and folders of meter data, in whichever format each is."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np

from ...ledger.arguments import ordinary_values
from ...ledger.errors import InputError
from ...writers.notebook import table_html
from ..tables.cells import kind, natural_key
from ..tables.data_frames import TableSource, as_files
from ..tables.rows import Rows
from ..tables.table import TableOptions
from ..tables.text import check_file
from ..tables.zones import spell_time
from .archives import MAX_FILES, unpacked
from .assemble import assemble
from .meter import Meter
from .nem12 import is_nem, read_nem12
from .options import MeterOptions, checked, for_tables, spell
from .reading_notes import Account, listed
from .series import ChannelSeries
from .tabular.reader import read_tabular
from .units import UnitUnclearError

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".xml", ".nem12")
_DEFAULTS = MeterOptions()


@dataclass(frozen=True, eq=False)
class MeterData:
    """This holds the meters, in the natural order of their ids, and an account of how each file was read."""

    meters: tuple[Meter, ...]
    accounts: tuple[Account, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        """Return every note on how the files were read, each with its file's path."""
        return tuple(f"{account.path}: {note}" for account in self.accounts for note in account.notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Return what a user should see even without asking for the notes."""
        return tuple(f"{account.path}: {text}" for account in self.accounts for text in account.warnings)

    def _repr_html_(self) -> str:
        rows = (
            (each.id, each.intervals, spell_time(each.start_s), spell_time(each.end_s))
            for each in self.meters
        )
        return table_html("", ("id", "intervals", "from (UTC)", "to (UTC)"), rows, len(self.meters))


@ordinary_values
def read_meters(paths: Sequence[TableSource], options: MeterOptions = _DEFAULTS) -> MeterData:
    """Read meter files, those in folders and zip archives, and pandas or polars data frames.

    One meter's readings in several files are joined.
    """
    options, paths = checked(options), list(paths)
    with ExitStack() as stack:
        files = stack.enter_context(as_files(paths, "meters"))
        given = list(dict.fromkeys(files))
        folders = {path: stack.enter_context(unpacked(path)) for path in given if _is_archive(path)}
        data = _read_all([folders.get(path, path) for path in given], options)
    frames = {
        file for file, path in zip(files, paths, strict=True) if not isinstance(path, str | os.PathLike)
    }
    for account in data.accounts:
        if account.path in frames:
            account.path = Path(f"the data frame of {account.path.name}")
    for archive, folder in folders.items():
        for account in data.accounts:
            if account.path.is_relative_to(folder):
                account.path = archive / account.path.relative_to(folder)
    return data


def _is_archive(path: Path) -> bool:
    return path.suffix.lower() == ".zip" and not path.is_dir()


def _read_all(paths: list[Path], options: MeterOptions) -> MeterData:
    accounts: list[Account] = []
    found: list[ChannelSeries] = []
    unclear: list[tuple[Path, UnitUnclearError]] = []
    for path in _files(paths, accounts):
        try:
            found += _read_file(account := Account(path), options)
            accounts.append(account)
        except UnitUnclearError as error:
            unclear.append((path, error))
            if len(unclear) > 2 + len(accounts):
                raise unclear[0][1] from None
    for path, error in unclear:
        accounts.append(account := Account(path))
        found += _read_as_hourly(account, options, found, error)
    by_meter: dict[str, list[ChannelSeries]] = defaultdict(list)
    for series in found:
        by_meter[series.meter].append(series)
    found.clear()
    meters = []
    for name in sorted(by_meter, key=natural_key):
        pieces = by_meter.pop(name)
        meters.append(meter := assemble(pieces, options.duplicates))
        _note_cover(meter, pieces[0].account)
    return MeterData(tuple(meters), tuple(accounts))


def _files(paths: list[Path], accounts: list[Account]) -> Iterator[Path]:
    if not paths:
        raise InputError("no meter files are given")
    seen = set()
    for path in paths:
        files = [path]
        if path.is_dir():
            inside = [each for each in path.iterdir() if not each.name.startswith((".", "~$"))]
            inside.sort(key=lambda each: natural_key(each.name))
            files = [each for each in inside if _is_data(each)]
            if not files:
                raise InputError(f"{path}: the folder has no file ending in {', '.join(_SUFFIXES)}")
            if others := [each.name for each in inside if not _is_data(each)]:
                accounts.append(Account(path, warnings=[f"not read: {listed(others)}"]))
        if len(seen) + len(files) > MAX_FILES:
            raise InputError(f"{path}: more than the limit of {MAX_FILES:,} files")
        for file in files:
            if (real := os.path.realpath(file)) not in seen:
                seen.add(real)
                yield file


def _is_data(path: Path) -> bool:
    about = path.stem.lower() in ("readme", "license", "licence", "notes")
    return path.suffix.lower() in _SUFFIXES and not about and not path.is_dir()


def _read_file(account: Account, options: MeterOptions) -> list[ChannelSeries]:
    path = account.path
    if re.match(
        rb"\s*<[?!a-zA-Z][^,;\t\n]*[>\s]", check_file(path).translate(None, b"\0\xef\xbb\xbf\xff\xfe")
    ):
        from .green_button import read_green_button

        found = read_green_button(path, options.encoding, account)
    else:
        rows = Rows(path, for_tables(options))
        if len(rows.sheets) > 1 and options.sheet is None:
            rows = _only_sheet(rows, account)
        found = read_nem12(rows, account) if is_nem(rows) else read_tabular(rows, options, account)
    if not found:
        raise account.error(
            "there are no readings of energy or power" + "".join(f"; {w}" for w in account.warnings)
        )
    return found


def _only_sheet(rows: Rows, account: Account) -> Rows:
    """The one sheet with rows of dates. Several could be meters, months or summaries, so the user picks."""
    sheets = [rows, *(Rows(rows.path, TableOptions(sheet=name)) for name in rows.sheets[1:])]
    dated = [each for each in sheets if sum("date" in map(kind, row[:30]) for row in each.head[1]) > 2]
    if len(dated) > 1:
        names = listed([each.sheet or "" for each in dated])
        raise account.error(f"the sheets {names} all hold readings; choose one with {spell('sheet')}")
    return dated[0] if dated else rows


def _read_as_hourly(
    account: Account, options: MeterOptions, others: list[ChannelSeries], error: Exception
) -> list[ChannelSeries]:
    """Among hourly files without units, one with rows further apart is hourly with gaps."""
    siblings = [each for each in others if each.account.path.parent == account.path.parent]
    if len({each.account.path for each in siblings}) < 3 or options.interval_minutes:
        raise error
    if not all((each.ends_s - each.starts_s == 3600).all() for each in siblings):
        raise error
    found = _read_file(account, msgspec.structs.replace(options, interval_minutes=60))
    account.warn(
        "rows are over an hour apart and have no unit; each is taken as one hour, like those of the files "
        f"beside it, with gaps between; {spell('unit')} makes them span the gaps"
    )
    return found


def _note_cover(meter: Meter, account: Account) -> None:
    lengths_s = meter.ends_s - meter.starts_s
    if lengths_s.min() == lengths_s.max():
        usual = lengths_s[:1]
    else:
        sizes, counts = np.unique(lengths_s, return_counts=True)
        usual = np.sort(sizes[np.argsort(-counts, kind="stable")[:3]])
    for length_s in usual.tolist():
        if len(account.topics.get("intervals", ())) < 6:
            account.note("intervals", f"{length_s / 60:g} min")
    gapless = meter.complete.all() and lengths_s.sum() == meter.end_s - meter.start_s
    if not gapless:
        gaps = meter.gaps()
        account.count("gaps", len(gaps))
        if "first gap" not in account.topics:
            start, end = map(spell_time, gaps[0])
            account.note("first gap", f"meter {meter.id!r}, {start} to {end} UTC")
