"""Tells a later release's genesis event from a doctored one, when it cannot be read: was it signed?"""

from collections.abc import Callable

import msgspec

from ..crypto.merkle import inclusion_proof, is_included, leaf_hash
from ..crypto.notes import VerifierKey
from ..crypto.trust import Trust
from ..errors import InputError, IntegrityError


class _GenesisKeys(msgspec.Struct):
    """What every version of the genesis event keeps."""

    origin: str
    operator: str
    validator: str


def is_signed_genesis(
    body: bytes, note: str, subtree: Callable[[int, int], bytes], trust: Trust | None
) -> bool:
    """Whether the checkpoint in `note` holds this event 0, under the trusted keys or else those that it names."""
    try:
        if trust is None:
            named = msgspec.json.decode(body, type=_GenesisKeys)
            trust = Trust(named.origin, VerifierKey.parse(named.operator), VerifierKey.parse(named.validator))
        head, _ = trust.open(note)
        return head.size > 0 and is_included(
            leaf_hash(body), 0, head.size, inclusion_proof(0, head.size, subtree), head.root
        )
    except (msgspec.DecodeError, ValueError, RecursionError, InputError, IntegrityError):
        return False
