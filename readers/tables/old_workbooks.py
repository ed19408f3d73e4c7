"""Files that end in .xls: Excel's binary format, and the HTML or XML that portals hand out under that name."""

import io
import re
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path

from ...ledger.errors import InputError
from .text import MAX_TEXT_BYTES, as_ascii, check_file, decode_text
from .workbook import Workbook, spell_cell

_MARKUP = re.compile(
    rb"\s*<(\?xml.*urn:schemas-microsoft-com:office:spreadsheet|(!doctype|html|head|meta|body|div|style).*<table|table)",
    re.IGNORECASE | re.DOTALL,
)
_WIDEST = 16_384


def is_markup_table(start: bytes) -> bool:
    return bool(_MARKUP.match(as_ascii(start)))


class BinaryWorkbook(Workbook):
    """A workbook of Excel 95 to 2003."""

    format = "xls"

    def _open(self) -> list[tuple[str, bool]]:
        import xlrd

        check_file(self.path, MAX_TEXT_BYTES)
        self._binary = xlrd.open_workbook(
            file_contents=self.path.read_bytes(), logfile=io.StringIO(), ragged_rows=True
        )
        return [(sheet.name, not sheet.visibility) for sheet in self._binary.sheets()]

    def _rows(self, name: str) -> Iterator[list[str]]:
        import xlrd

        def text(cell: xlrd.sheet.Cell) -> str:
            if cell.ctype == xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code[int(cell.value)]
            if cell.ctype != xlrd.XL_CELL_DATE:
                return spell_cell(cell.value)
            moment = xlrd.xldate_as_datetime(float(cell.value), self._binary.datemode)
            return spell_cell(moment.time() if float(cell.value) < 1 else moment)

        return ([text(cell) for cell in row] for row in self._binary.sheet_by_name(name).get_rows())


class MarkupWorkbook(Workbook):
    """The tables of a web page as one sheet, or the sheets of an Excel 2003 XML file."""

    format = "HTML or XML table"

    def __init__(self, path: Path, encoding: str | None) -> None:
        self._cells = _CellCollector()
        self._text = decode_text(path, encoding)
        super().__init__(path)

    def _open(self) -> list[tuple[str, bool]]:
        self._cells.feed(self._text)
        if not re.search(r"</(table|html|(ss:)?workbook)>", self._text[-100_000:], re.IGNORECASE):
            raise InputError(f"{self.path}: the table is never closed, so the file may be cut short")
        return [(name, True) for name, rows in self._cells.sheets.items() if rows]

    def _rows(self, name: str) -> Iterator[list[str]]:
        return ([" ".join(cell.split()) for cell in row] for row in self._cells.sheets[name])


class _CellCollector(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self._rows: list[list[str]] = []
        self.sheets = {"table": self._rows}
        self._at: int | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, given = tag.removeprefix("ss:"), dict(attrs)
        if tag == "worksheet":
            self._rows = self.sheets[given.get("ss:name") or str(len(self.sheets))] = []
        elif tag in ("tr", "row"):
            self._rows.append([])
            self._at = None
        elif tag in ("td", "th", "cell") and self._rows:
            row = self._rows[-1]
            self._at = max(len(row), int(given.get("ss:index") or 0) - 1)
            width = self._at + max(
                1, int(given.get("colspan") or 0), int(given.get("ss:mergeacross") or 0) + 1
            )
            if width > _WIDEST:
                raise ValueError(f"a row is wider than the limit of {_WIDEST:,} cells")
            row += [""] * (width - len(row))
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag.removeprefix("ss:") in ("td", "th", "cell", "data", "tr", "table"):
            self._at = None

    def handle_data(self, data: str) -> None:
        if self._at is not None:
            self._rows[-1][self._at] += data
