"""Copies a pilot's or a witness's folder while it is in use."""

import os
import secrets
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from ...ledger.arguments import ordinary_values
from ...ledger.errors import InputError, StorageError
from ...ledger.files import FilePath, refuse_existing
from ...readers.trust_files import read_trust
from ..folder import Folder, write_durably
from .whole_ledger import check_whole

_SIDE_FILES = "-wal", "-shm", "-lock", "-journal", ".draft"
_MARK = (
    b"This folder is a backup. `wattledger serve` starts on it only once enough witnesses have answered.\n"
)


@ordinary_values
def backup(folder: FilePath, out: FilePath) -> int:
    """Copy an operator's or a witness's folder to the new folder `out`, and return the number of events.

    It is safe while the folder is served. The copy appears whole or not at all, and holds the private keys.
    """
    source, out = Folder(folder), Path(out)
    if not source.ledger.is_file():
        raise InputError(f"{folder} is no folder of a pilot or a witness, as it has no ledger.db")
    refuse_existing(out)
    if out.resolve().is_relative_to(source.path.resolve()):
        raise InputError(f"{out} is inside {folder}; a backup belongs elsewhere")
    draft = Folder(out.with_name(f".{secrets.token_hex(8)}.draft"))
    draft.path.mkdir(0o700)
    try:
        # The ledger goes last, so that nothing else in the copy is ahead of it.
        for path in sorted(source.path.rglob("*"), key=lambda each: (each == source.ledger, each)):
            target = draft.path / path.relative_to(source.path)
            if path.is_dir():
                target.mkdir(0o700)
            elif path.is_file() and not path.name.endswith(_SIDE_FILES):
                _copy(path, target)
        size = check_whole(draft.ledger, read_trust(draft.trust) if draft.trust.exists() else None)
        write_durably(draft.backup_mark, _MARK)
        refuse_existing(out)
        draft.path.rename(out)
    finally:
        shutil.rmtree(draft.path, ignore_errors=True)
    return size


def _copy(path: Path, target: Path) -> None:
    target.touch(0o600)
    if path.suffix == ".db":
        _snapshot(path, target)
    else:
        shutil.copyfile(path, target)
    with target.open("r+b") as file:
        os.fsync(file.fileno())


def _snapshot(path: Path, target: Path) -> None:
    """SQLite's own backup reads the write-ahead log too, all in one transaction."""
    try:
        with (
            closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, timeout=30)) as live,
            closing(sqlite3.connect(target)) as copy,
        ):
            live.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
    except sqlite3.Error as error:
        raise StorageError(f"cannot copy {path}: {error}") from None
