"""Feeder files of every kind that we read."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from ....ledger.errors import InputError
from ..feeder import MAX_BYTES, Feeder, decode_feeder, encode_feeder

if TYPE_CHECKING:
    from ....readers.tables import TableOptions


def read_feeder(path: str | os.PathLike[str], options: "TableOptions | None" = None) -> Feeder:
    """Read pandapower JSON, a table (.csv, .tsv, .xlsx), or else an OpenDSS script.

    No program is run and nothing is written. `options` settle what a table leaves open.
    """
    path = Path(path)
    if not path.is_file():
        problem = "is a folder; name the feeder's main file" if path.is_dir() else "no such feeder file"
        raise InputError(f"{path}: {problem}")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES // 2**20} MB")
    feeder = _import(path, options)
    try:
        # What an audit will accept from the ledger is what we accept here.
        return decode_feeder(encode_feeder(feeder))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _import(path: Path, options: "TableOptions | None") -> Feeder:
    suffix = path.suffix.lower()
    if suffix == ".json":
        from .pandapower import read_pandapower

        return read_pandapower(path)
    if suffix in (".csv", ".tsv", ".xlsx", ".xls"):
        from ....readers.tables import TableOptions
        from .table import read_feeder_table

        return read_feeder_table(path, options or TableOptions())
    from .opendss import read_opendss

    return read_opendss(path)
