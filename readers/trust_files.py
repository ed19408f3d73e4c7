"""What an auditor holds from outside the ledger: a trust file, a checkpoint, a proof."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from ..ledger.crypto.proofs import MAX_PROOF_CHARS, checkpoint_in
from ..ledger.crypto.trust import Trust
from ..ledger.errors import InputError
from ..ledger.files import FilePath
from .tables import decode_text

T = TypeVar("T")


def read_held(path: FilePath, parse: Callable[[str], T]) -> T:
    """Read a small text file as a shell, an editor or a mail program may have left it."""
    path = Path(path)
    if path.is_file() and path.stat().st_size > 4 * MAX_PROOF_CHARS:
        raise InputError(f"{path} is too large for a trust file, a checkpoint or a proof")
    lines = decode_text(path).replace("\r\n", "\n").replace("\r", "\n").strip().split("\n")
    try:
        return parse("".join(f"{line.strip()}\n" for line in lines))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_trust(path: FilePath) -> Trust:
    return read_held(path, Trust.parse)


def read_note(path: FilePath) -> str:
    """A signed checkpoint that is well formed. Its signatures are not yet checked."""

    def well_formed(note: str) -> str:
        try:
            checkpoint_in(note)
        except InputError as error:
            raise InputError(
                f"it is not a checkpoint, such as `wattledger checkpoint` prints: {error}"
            ) from None
        return note

    return read_held(path, well_formed)
