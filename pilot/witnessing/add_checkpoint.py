"""The add-checkpoint request of c2sp.org/tlog-witness. Its cosignature says only that a log grew by appending."""

import sqlite3
import time
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from msgspec import Struct

from ...ledger.crypto.keys import PrivateKey, public_key
from ...ledger.crypto.merkle import EMPTY_ROOT
from ...ledger.crypto.notes import COSIGNER, Checkpoint, Note, VerifierKey, cosign_line
from ...ledger.crypto.proofs import Extension, checkpoint_in
from ...ledger.errors import InputError, IntegrityError, StorageError


class Answer(Struct, frozen=True):
    status: int
    body: str
    media_type: str = "text/plain"


class GrowthWitness:
    """It knows each log by a verifier key that is named after the log's origin."""

    def __init__(self, path: Path, name: str, key: PrivateKey, logs: Iterable[VerifierKey]) -> None:
        self._path, self._key, self._logs = path, key, list(logs)
        self.verifier_key = VerifierKey(name, public_key(key), COSIGNER)

    def add_checkpoint(self, request: str) -> Answer:
        _, gap, note = request.partition("\n\n")
        if not gap:
            return Answer(400, "a request is `old SIZE`, hashes, an empty line and a signed checkpoint\n")
        keys = [key for key in self._logs if key.name == note.partition("\n")[0]]
        if not keys:
            return Answer(404, "this witness does not know that log\n")
        try:
            if not Note.parse(note).signers(keys):
                return Answer(403, "the log has not signed this checkpoint\n")
        except (InputError, IntegrityError) as error:
            return Answer(403, f"{error}\n")
        try:
            extension = Extension.parse(request)
        except InputError as error:
            return Answer(400, f"{error}\n")
        if extension.old_size > checkpoint_in(note).size:
            return Answer(400, "the old size is larger than the checkpoint's\n")
        try:
            with closing(sqlite3.connect(self._path, isolation_level=None, timeout=10)) as connection:
                return self._advance(connection, extension)
        except sqlite3.Error as error:
            raise StorageError(f"cannot use {self._path}: {error}") from None

    def _advance(self, connection: sqlite3.Connection, extension: Extension) -> Answer:
        """Compares and stores in one transaction, which is on disk before anything is signed."""
        new = checkpoint_in(extension.note)
        connection.execute("PRAGMA synchronous = EXTRA")
        connection.execute("CREATE TABLE IF NOT EXISTS logs (origin TEXT PRIMARY KEY, note TEXT NOT NULL)")
        connection.execute("BEGIN IMMEDIATE")
        row = connection.execute("SELECT note FROM logs WHERE origin = ?", (new.origin,)).fetchone()
        old = checkpoint_in(row[0]) if row else Checkpoint(new.origin, 0, EMPTY_ROOT)
        if extension.old_size != old.size or (new.size == old.size and new.root != old.root):
            return Answer(409, f"{old.size}\n", "text/x.tlog.size")
        try:
            extension.check(old)
        except IntegrityError as error:
            return Answer(422, f"{error}\n")
        connection.execute("INSERT OR REPLACE INTO logs VALUES (?, ?)", (new.origin, extension.note))
        connection.execute("COMMIT")
        text = Note.parse(extension.note).text
        return Answer(200, cosign_line(text, self.verifier_key.name, self._key, int(time.time())))
