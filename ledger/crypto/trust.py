"""Whose signatures make a checkpoint valid, and whose make it final."""

import tomllib
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from ..errors import InputError, IntegrityError
from ..events import Genesis
from ..events.codec import digest_of, encode
from .notes import COSIGNER, SIGNER, Checkpoint, Note, VerifierKey

GROWTH_SUFFIX = "/growth"  # ends the name of a key that attests only that a log grew


class _File(Struct, forbid_unknown_fields=True):
    origin: str
    operator: str
    validator: str
    witnesses: tuple[str, ...] = ()
    quorum: int = 0
    genesis: Annotated[str, Meta(pattern=r"^[0-9a-f]{64}\Z")] | None = None

    def __post_init__(self) -> None:
        if self.witnesses and not self.quorum:
            raise ValueError("it lists witnesses but no quorum, which would make every slot final")


class Trust(Struct, frozen=True):
    """This holds a trust file's keys, and the number of witnesses that make a checkpoint final.

    `genesis` is the SHA-256 of event 0, which fixes the first roster and terms, the calendar and the currency.
    """

    origin: str
    operator: VerifierKey
    validator: VerifierKey
    witnesses: tuple[VerifierKey, ...] = ()
    quorum: int = 0
    genesis: str | None = None

    def __post_init__(self) -> None:
        if {self.operator.algorithm, self.validator.algorithm} != {SIGNER}:
            raise InputError("the operator and the validator need signing keys (type 1)")
        if any(key.algorithm != COSIGNER for key in self.witnesses):
            raise InputError("each witness needs a cosigning key (type 4)")
        keys = [self.operator, self.validator, *self.witnesses]
        if len({key.public for key in keys}) < len(keys):
            raise InputError("the operator, the validator and each witness need keys of their own")
        if not 0 <= self.quorum <= len(self.witnesses):
            raise InputError(f"a quorum of {self.quorum} cannot be met by {len(self.witnesses)} witnesses")

    @property
    def auditing_witnesses(self) -> tuple[VerifierKey, ...]:
        """Return the witnesses that count towards the quorum. A key that checks only growth does not."""
        return tuple(key for key in self.witnesses if not key.name.endswith(GROWTH_SUFFIX))

    @classmethod
    def of(cls, source: Genesis | _File) -> "Trust":
        """The keys that a ledger names for itself. They prove nothing until they are known from outside."""
        operator, validator, *witnesses = map(
            VerifierKey.parse, (source.operator, source.validator, *source.witnesses)
        )
        pinned = digest_of(encode(source)) if isinstance(source, Genesis) else source.genesis
        return cls(source.origin, operator, validator, tuple(witnesses), source.quorum, pinned)

    @classmethod
    def parse(cls, text: str) -> "Trust":
        """Read the text of a trust file."""
        try:
            return cls.of(msgspec.convert(tomllib.loads(text), _File))
        except (ValueError, msgspec.ValidationError, RecursionError) as error:
            raise InputError(f"not a trust file, as `wattledger trust` prints it: {error}") from None

    def __str__(self) -> str:
        fields: dict[str, object] = {
            "origin": self.origin,
            "operator": str(self.operator),
            "validator": str(self.validator),
        }
        if self.genesis:
            fields["genesis"] = self.genesis
        if self.witnesses:
            fields |= {"witnesses": [str(key) for key in self.witnesses], "quorum": self.quorum}
        return "".join(f"{key} = {msgspec.json.encode(value).decode()}\n" for key, value in fields.items())

    def check_genesis(self, genesis: Genesis) -> None:
        """Members sign for the origin in the genesis event, so it must be the one that is trusted."""
        named = genesis.origin, genesis.operator, genesis.validator
        if named != (self.origin, str(self.operator), str(self.validator)):
            raise IntegrityError(
                f"the ledger {genesis.origin} and its keys are not those of the trust file, {self.origin}"
            )
        if self.genesis not in (None, digest_of(encode(genesis))):
            raise IntegrityError(
                "event 0 is not the one that the trust file pins, so the first roster, the first terms, "
                "the calendar or the currency has been changed"
            )

    def open(self, signed: str) -> tuple[Checkpoint, int]:
        """Return the checkpoint in a note that both operator and validator signed, and its count of cosigners."""
        note = Note.parse(signed)
        checkpoint = Checkpoint.parse(note.text)
        if checkpoint.origin != self.origin:
            raise IntegrityError(f"it belongs to the ledger {checkpoint.origin}, not to {self.origin}")
        for role, key in (("operator", self.operator), ("validator", self.validator)):
            if not note.signers([key]):
                raise IntegrityError(f"it is not signed by the {role}'s key {key.name}+{key.id.hex()}")
        return checkpoint, len(note.signers(self.auditing_witnesses))
