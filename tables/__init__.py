"""One reader for every table that users bring, and a writer whose text stays text in spreadsheets."""

from typing import TYPE_CHECKING, Any

from .text import decode_text
from .writer import write_csv

if TYPE_CHECKING:
    from .reader import read_table
    from .table import Column, Table, TableOptions

__all__ = ["Column", "Table", "TableOptions", "decode_text", "read_table", "write_csv"]


def __getattr__(name: str) -> Any:
    # The reader needs numpy, which those who only decode or write text need not wait for.
    if name not in __all__:
        raise AttributeError(name)
    from . import reader, table

    return getattr(reader if name == "read_table" else table, name)
