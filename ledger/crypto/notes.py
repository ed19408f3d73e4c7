"""C2SP signed notes, checkpoints and cosignatures (c2sp.org/signed-note, tlog-checkpoint, tlog-cosignature)."""

import re
from base64 import b64decode, b64encode
from collections.abc import Iterable
from hashlib import sha256

from msgspec import Struct

from ..errors import InputError, IntegrityError
from .keys import PrivateKey, is_signed, public_key
from .sodium import signature_by

SIGNER = 0x01
COSIGNER = 0x04
MAX_NOTE_CHARS = 160_000  # C2SP asks for room for 16 signatures of 5 kB, which are 110,000 in base64
MAX_SIGNATURES = 100

_NAME = re.compile(r"[^\s+\x00-\x1f\ud800-\udfff]+")
_FORBIDDEN = re.compile(r"[\x00-\x09\x0b-\x1f\ud800-\udfff]")


def to_base64(data: bytes) -> str:
    return b64encode(data).decode()


def from_base64(text: str, what: str, length: int | None = None) -> bytes:
    try:
        data = b64decode(text, validate=True)
    except ValueError:
        data = None
    if data is None or to_base64(data) != text or length not in (None, len(data)):
        raise InputError(f"{what} is not base64" + (f" for {length} bytes" if length else ""))
    return data


def from_decimal(text: str, what: str) -> int:
    if not re.fullmatch(r"0|[1-9][0-9]{0,18}", text) or int(text) >= 2**63:
        raise InputError(f"{what} is not a decimal number below 2^63 without leading zeros")
    return int(text)


class VerifierKey(Struct, frozen=True):
    """This is a named public key, in the form that C2SP signed notes use."""

    name: str
    public: bytes
    algorithm: int = SIGNER

    @classmethod
    def parse(cls, text: str) -> "VerifierKey":
        """Read a key of the form NAME+ID+KEY."""
        parts = text.split("+", 2)
        if len(parts) != 3 or not _NAME.fullmatch(parts[0]):
            raise InputError(f"{text[:80]!r} is not a verifier key of the form NAME+ID+KEY")
        material = from_base64(parts[2], f"the key of {parts[0]}", 33)
        key = cls(parts[0], material[1:], material[0])
        if key.algorithm not in (SIGNER, COSIGNER):
            raise InputError(f"the key of {key.name} has type {key.algorithm}; only Ed25519 is supported")
        if key.id.hex() != parts[1]:
            raise InputError(f"the id of {key.name}'s verifier key does not match its name and key")
        return key

    @property
    def id(self) -> bytes:
        """Return the four bytes by which a signature names this key."""
        return sha256(f"{self.name}\n".encode() + bytes([self.algorithm]) + self.public).digest()[:4]

    def __str__(self) -> str:
        return f"{self.name}+{self.id.hex()}+{to_base64(bytes([self.algorithm]) + self.public)}"

    def accepts(self, text: str, signature: bytes) -> bool:
        """Say whether this key made the signature over the text."""
        if self.algorithm == SIGNER:
            return is_signed(self.public, text.encode(), signature)
        time_s = int.from_bytes(signature[:8])
        return time_s < 2**63 and is_signed(self.public, _cosigned(text, time_s), signature[8:])


def sign_line(text: str, name: str, key: PrivateKey) -> str:
    """The signature line that `name` adds to a note with this text."""
    return _line(VerifierKey(name, public_key(key)), key.sign(text.encode()))


class NoteSigner:
    """Signs many notes with one key, each with the line that `sign_line` gives."""

    def __init__(self, name: str, key: PrivateKey) -> None:
        self._key, self._secret = VerifierKey(name, public_key(key)), key.private_bytes_raw()

    def note(self, text: str) -> str:
        return f"{text}\n{_line(self._key, signature_by(self._secret, text.encode()))}"


def cosign_line(text: str, name: str, key: PrivateKey, time_s: int) -> str:
    signature = time_s.to_bytes(8) + key.sign(_cosigned(text, time_s))
    return _line(VerifierKey(name, public_key(key), COSIGNER), signature)


def _line(key: VerifierKey, signature: bytes) -> str:
    return f"— {key.name} {to_base64(key.id + signature)}\n"


def _cosigned(text: str, time_s: int) -> bytes:
    return f"cosignature/v1\ntime {time_s}\n{text}".encode()


class Note(Struct, frozen=True):
    text: str
    signatures: tuple[tuple[str, bytes], ...]

    @classmethod
    def parse(cls, note: str) -> "Note":
        if len(note) > MAX_NOTE_CHARS:
            raise InputError(f"the note is longer than {MAX_NOTE_CHARS:,} characters")
        if _FORBIDDEN.search(note):
            raise InputError("the note holds a control character other than a newline")
        text, gap, block = note.rpartition("\n\n")
        if not gap or not block.endswith("\n"):
            raise InputError("a note is text, an empty line and signature lines, each ending in a newline")
        lines = block[:-1].split("\n")
        if len(lines) > MAX_SIGNATURES:
            raise InputError(f"the note has more than {MAX_SIGNATURES} signatures")
        return cls(text + "\n", tuple(map(_parse_line, lines)))

    def signers(self, known: Iterable[VerifierKey]) -> list[VerifierKey]:
        """The known keys that signed. One failing signature by a known key voids the note."""
        found = []
        for key in known:
            own = [data[4:] for name, data in self.signatures if name == key.name and data[:4] == key.id]
            if not all(key.accepts(self.text, signature) for signature in own):
                raise IntegrityError(f"the signature of {key.name} is not valid")
            if own:
                found.append(key)
        return found


def _parse_line(line: str) -> tuple[str, bytes]:
    parts = line.split(" ")
    if len(parts) != 3 or parts[0] != "—" or not _NAME.fullmatch(parts[1]):
        raise InputError(f"{line[:60]!r} is not a signature line of the form '— NAME SIGNATURE'")
    data = from_base64(parts[2], f"the signature of {parts[1]}")
    if len(data) < 5:
        raise InputError(f"the signature of {parts[1]} is too short")
    return parts[1], data


class Checkpoint(Struct, frozen=True):
    """A checkpoint gives the Merkle root of a ledger's first `size` events."""

    origin: str
    size: int
    root: bytes

    @classmethod
    def parse(cls, text: str) -> "Checkpoint":
        """Read a checkpoint from the text of a note, without its signatures."""
        lines = text.split("\n")[:-1]
        if len(lines) < 3 or not all(lines):
            raise InputError("a checkpoint has an origin, a size and a root hash, each on a line")
        size = from_decimal(lines[1], "the checkpoint's size")
        return cls(lines[0], size, from_base64(lines[2], "the checkpoint's root", 32))

    @property
    def text(self) -> str:
        """Return the text that is signed: the origin, the size and the root, each on a line."""
        return f"{self.origin}\n{self.size}\n{to_base64(self.root)}\n"
