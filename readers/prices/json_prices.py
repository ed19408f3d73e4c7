"""A saved answer of a price service, such as aWATTar's or Octopus Energy's, as a table."""

import json
from pathlib import Path

import numpy as np

from ...ledger.errors import InputError
from ..tables import Column, Table, TableOptions, decode_text
from ..tables.text import as_ascii, check_file

MAX_JSON_BYTES = 64 * 2**20
_MAX_MEMBERS = 100


class _Entries(Table):
    def error(self, message: str, row: int | None = None, column: Column | None = None) -> InputError:
        place = "" if row is None else f", entry {self.lines[row]}"
        return InputError(f"{self.path}{place}{f', {column.name!r}' if column else ''}: {message}")


def is_json(path: Path) -> bool:
    return b"".join(as_ascii(check_file(path)).split()).startswith((b'{"', b"[{"))


def read_json_table(path: Path, options: TableOptions) -> Table:
    """The rows are the one list of objects in the file, at its top or one level down."""
    if path.stat().st_size > MAX_JSON_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_JSON_BYTES:,} bytes for JSON")
    try:
        top = json.loads(decode_text(path), parse_float=str, parse_int=str, parse_constant=str)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    lists = [
        each
        for each in (top.values() if isinstance(top, dict) else [top])
        if isinstance(each, list) and each and all(isinstance(entry, dict) for entry in each)
    ]
    if len(lists) != 1:
        raise InputError(f"{path} has {len(lists)} lists of entries, and prices need exactly one")
    entries, columns = lists[0], []
    names = list(dict.fromkeys(name for entry in entries for name in entry))
    if len(names) > _MAX_MEMBERS:
        raise InputError(f"{path}: its entries have more than the limit of {_MAX_MEMBERS} members")
    for at, name in enumerate(names):
        cells = (each if isinstance(each := entry.get(name), str) else "" for entry in entries)
        values = np.array([cell.encode(errors="replace").decode() for cell in cells], np.dtypes.StringDType())
        columns.append(Column(name, at, values, np.arange(len(entries), dtype=np.int32)))
    return _Entries(path, columns, np.arange(1, len(entries) + 1), options, [], len(columns), ",", [])
