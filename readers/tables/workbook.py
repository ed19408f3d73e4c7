"""Worksheets, with every cell spelled as text that the other modules read without ambiguity."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from ...ledger.errors import InputError
from .text import check_file

MAX_UNPACKED_BYTES = 1 << 30
MAX_SHEET_ROWS = 1 << 20


class Workbook:
    """An xlsx workbook. Other formats give their own `_open` and `_rows`."""

    format = "xlsx"

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._reading():
            self._names = dict(self._open())
            visible = [name for name, shown in self._names.items() if shown]
            # Sheets that hold a table, as opposed to a cover or notes; failing that, any with content.
            self.sheets = [name for name in visible if self._filled(name) > 1] or visible[:1]

    def _open(self) -> list[tuple[str, bool]]:
        """Load the file, and return each sheet's name and whether it is visible."""
        import openpyxl

        check_file(self.path, MAX_UNPACKED_BYTES)
        content = io.BytesIO(self.path.read_bytes())
        members = zipfile.ZipFile(content).infolist()
        if not any(member.filename.startswith("xl/") for member in members):
            raise InputError(f"{self.path}: an archive, not an xlsx workbook; unpack it, or save it as .xlsx")
        if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
            raise InputError(f"{self.path}: unpacks to more than the limit of 1 GiB; save it as CSV")
        self._book = openpyxl.load_workbook(content, read_only=True, data_only=True, keep_links=False)
        return [(sheet.title, sheet.sheet_state == "visible") for sheet in self._book.worksheets]

    @property
    def all_sheets(self) -> list[str]:
        return list(self._names)

    def choose(self, sheet: str | None) -> str:
        if sheet is None and self.sheets:
            return self.sheets[0]
        for name in self._names:
            if name.casefold() == (sheet or "").casefold():
                return name
        raise InputError(f"{self.path}: no sheet {sheet!r}; it has {', '.join(self._names)}")

    def batches(self, name: str, size: int) -> Iterator[tuple[range, list[list[str]]]]:
        rows, first = self._rows(name), 1
        while True:
            with self._reading():
                batch = list(islice(rows, size))
            if not batch:
                return
            yield range(first, first + len(batch)), batch
            first += len(batch)
            if first > MAX_SHEET_ROWS + 1:
                raise InputError(f"{self.path}: more rows than a worksheet can hold")

    def _filled(self, name: str) -> int:
        return sum(sum(map(bool, row)) > 1 for row in islice(self._rows(name), 200))

    def _rows(self, name: str) -> Iterator[list[str]]:
        sheet = self._book[name]
        sheet.reset_dimensions()  # pyright: ignore[reportAttributeAccessIssue]
        return ([spell_cell(value) for value in row] for row in sheet.iter_rows(values_only=True))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except InputError:
            raise
        except Exception as error:  # the libraries let through whatever a damaged part provokes
            raise InputError(
                f"{self.path}: not a readable {self.format} workbook ({error}); "
                "save it as .xlsx or CSV, without a password"
            ) from None


def spell_cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A fourth decimal keeps 1.234 from being taken for thousands.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime.datetime):
        if value.year > 1904:
            rounded = value + datetime.timedelta(milliseconds=500)
            return rounded.isoformat(" ", "seconds")
        value = datetime.timedelta(days=1, hours=value.hour, minutes=value.minute)  # 24:00 and after
    if isinstance(value, datetime.time):
        seconds = value.second + value.microsecond / 1e6
        value = datetime.timedelta(hours=value.hour, minutes=value.minute, seconds=seconds)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)
