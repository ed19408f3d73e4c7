"""One writer at a time. The operating system frees the lock however its holder ends."""

import sqlite3
from contextlib import suppress
from pathlib import Path

from ..errors import InputError, StorageError


class WriterLock:
    """An exclusive SQLite lock on an empty side file, which works wherever SQLite itself does."""

    def __init__(self, ledger: Path) -> None:
        self._path = Path(f"{ledger.resolve()}-lock")
        try:
            self._connection = sqlite3.connect(
                self._path, timeout=0, isolation_level=None, check_same_thread=False
            )
            self._connection.execute("PRAGMA journal_mode = OFF")
            self._connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise InputError(f"another writer has {ledger} open; a ledger takes one at a time") from None
            raise StorageError(f"cannot write beside {ledger}: {error}") from None

    def release(self) -> None:
        with suppress(OSError):  # Windows removes no open file, and a lock file left behind does no harm
            self._path.unlink()
        self._connection.close()
