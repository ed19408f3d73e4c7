"""Proofs that travel: inclusion receipts (c2sp.org/tlog-proof) and consistency proofs between checkpoints."""

from functools import cached_property
from pathlib import Path
from typing import Protocol

from msgspec import Struct

from ..errors import InputError, IntegrityError
from .merkle import consistency_proof, inclusion_proof, is_consistent, is_included, leaf_hash
from .notes import Checkpoint, Note, from_base64, from_decimal, to_base64

RECEIPT_HEADER = "c2sp.org/tlog-proof@v1"
MAX_PROOF_CHARS = 200_000
MAX_HASHES = 63


class SignedLog(Protocol):
    """What proofs are made from."""

    path: Path

    @cached_property
    def sealed_size(self) -> int: ...

    def bodies(self, start: int, stop: int) -> list[tuple[int, bytes]]: ...

    def body(self, seq: int) -> bytes: ...

    def note(self, size: int) -> str: ...

    def subtree(self, level: int, position: int) -> bytes: ...


class Receipt(Struct, frozen=True):
    """Shows that an event is in a signed checkpoint. Ours carry the event itself as their `extra` data."""

    index: int
    hashes: tuple[bytes, ...]
    note: str
    extra: bytes | None = None

    @classmethod
    def make(cls, ledger: SignedLog, seq: int, size: int | None = None) -> "Receipt":
        size = ledger.sealed_size if size is None else size
        if not 0 <= seq < size or not ledger.bodies(seq, seq + 1):
            raise InputError(f"{ledger.path} holds no event {seq} under a checkpoint of {size} events")
        body = ledger.body(seq)
        receipt = cls(seq, tuple(inclusion_proof(seq, size, ledger.subtree)), ledger.note(size), body)
        receipt.check(body)
        return receipt

    @classmethod
    def parse(cls, text: str) -> "Receipt":
        lines, note = _split(text)
        if lines.pop(0) != RECEIPT_HEADER:
            raise InputError(f"a receipt starts with the line {RECEIPT_HEADER}")
        extra = None
        if lines and lines[0].startswith("extra "):
            extra = from_base64(lines.pop(0).removeprefix("extra "), "the receipt's extra data")
        return cls(*_number_and_hashes("index", lines), note, extra)

    def __str__(self) -> str:
        extra = [] if self.extra is None else [f"extra {to_base64(self.extra)}"]
        return _join([RECEIPT_HEADER, *extra, f"index {self.index}"], self.hashes, self.note)

    def check(self, body: bytes) -> None:
        """Check the path to the root. Whose checkpoint it is, `Trust.open` says."""
        checkpoint = checkpoint_in(self.note)
        if not is_included(leaf_hash(body), self.index, checkpoint.size, self.hashes, checkpoint.root):
            raise IntegrityError(f"the event is not number {self.index} under the checkpoint's root")


class Extension(Struct, frozen=True):
    """Shows that a checkpoint extends an older one. Its text is a c2sp.org/tlog-witness request."""

    old_size: int
    hashes: tuple[bytes, ...]
    note: str

    @classmethod
    def make(cls, ledger: SignedLog, old_size: int, size: int | None = None) -> "Extension":
        size = ledger.sealed_size if size is None else size
        if not 0 <= old_size <= size:
            raise InputError(f"{ledger.path} has {size} signed events, so none extends a log of {old_size}")
        hashes = consistency_proof(old_size, size, ledger.subtree) if old_size else []
        return cls(old_size, tuple(hashes), ledger.note(size))

    @classmethod
    def parse(cls, text: str) -> "Extension":
        lines, note = _split(text)
        return cls(*_number_and_hashes("old", lines), note)

    def __str__(self) -> str:
        return _join([f"old {self.old_size}"], self.hashes, self.note)

    def check(self, old: Checkpoint) -> None:
        new = checkpoint_in(self.note)
        if old.size != self.old_size:
            raise IntegrityError(f"the proof starts from size {self.old_size}, not from {old.size}")
        if old.size == 0 and not self.hashes:
            return
        if not is_consistent(old.size, old.root, new.size, new.root, self.hashes):
            raise IntegrityError(f"the checkpoint of size {new.size} does not extend that of size {old.size}")


def checkpoint_in(note: str) -> Checkpoint:
    """What a note claims, whoever signed it."""
    return Checkpoint.parse(Note.parse(note).text)


def _split(text: str) -> tuple[list[str], str]:
    if len(text) > MAX_PROOF_CHARS:
        raise InputError(f"the proof is longer than {MAX_PROOF_CHARS:,} characters")
    head, gap, note = text.partition("\n\n")
    if not gap:
        raise InputError("a proof is a list of hashes, an empty line and a signed checkpoint")
    checkpoint_in(note)
    return head.split("\n"), note


def _number_and_hashes(word: str, lines: list[str]) -> tuple[int, tuple[bytes, ...]]:
    if not lines or not lines[0].startswith(f"{word} "):
        raise InputError(f"the proof has no line '{word} N' before its hashes")
    if len(lines) - 1 > MAX_HASHES:
        raise InputError(f"the proof has more than {MAX_HASHES} hashes")
    number = from_decimal(lines[0].removeprefix(f"{word} "), f"the number after '{word}'")
    return number, tuple(from_base64(line, "a hash of the proof", 32) for line in lines[1:])


def _join(head: list[str], hashes: tuple[bytes, ...], note: str) -> str:
    return "\n".join([*head, *map(to_base64, hashes), "", note])
