from .reader import read_table
from .table import Column, Table, TableOptions
from .text import decode_text
from .writer import write_csv

__all__ = ["Column", "Table", "TableOptions", "decode_text", "read_table", "write_csv"]
