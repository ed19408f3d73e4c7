"""Feeder files of every kind that we read."""

import os
from pathlib import Path

from ....ledger.errors import InputError
from ..feeder import MAX_BYTES, Feeder, decode_feeder, encode_feeder


def read_feeder(path: str | os.PathLike[str]) -> Feeder:
    """Read an OpenDSS script. No program is run and nothing is written."""
    path = Path(path)
    if not path.is_file():
        problem = "is a folder; name the feeder's main file" if path.is_dir() else "no such feeder file"
        raise InputError(f"{path}: {problem}")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES // 2**20} MB")
    from .opendss import read_opendss

    feeder = read_opendss(path)
    try:
        # What an audit will accept from the ledger is what we accept here.
        return decode_feeder(encode_feeder(feeder))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
