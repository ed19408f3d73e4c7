from .reader import read_table
from .table import Column, Table, TableOptions
from .text import decode_text

__all__ = ["Column", "Table", "TableOptions", "decode_text", "read_table"]
