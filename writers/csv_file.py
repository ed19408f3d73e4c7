"""CSV output that a spreadsheet cannot mistake for formulas."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TextIO

from ..ledger.errors import StorageError
from ..ledger.files import new_file

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def write_csv(stream: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table. Text that would start a formula gets a leading apostrophe; None is an empty cell."""
    stream.write(_line(header))
    stream.writelines(map(_line, rows))


def save_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table into a new file, which appears whole or not at all."""
    try:
        with new_file(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            write_csv(file, header, rows)
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror}") from None


def _line(row: Sequence[object]) -> str:
    return (",".join(map(_cell, row)) or '""') + "\n"


def _cell(value: object) -> str:
    if isinstance(value, int | float):
        return str(value)
    return "" if value is None else _text(str(value))


@lru_cache(maxsize=8192)  # times and names recur in row after row
def _text(text: str) -> str:
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = "'" + text
    # Semicolons and tabs are quoted too, because some locales' spreadsheets split on them.
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
