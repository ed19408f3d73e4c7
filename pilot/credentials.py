"""Signed requests: how a reader of personal data, or the operator, shows which key it holds."""

import re
from collections.abc import Iterable
from hashlib import sha256

from msgspec import Struct

from ..ledger.crypto.keys import PrivateKey, is_signed, public_key
from ..ledger.crypto.notes import from_base64, to_base64
from ..ledger.crypto.trust import Trust
from ..ledger.events import Member
from .errors import RequestRejected

WINDOW_S = 60

_HEADER = re.compile(
    r"(?i:Wattledger) ([A-Za-z0-9+/]{42}[AEIMQUYcgkosw048]=)\.([0-9]{1,12})\.([A-Za-z0-9+/]{85}[AQgw]==)"
)


class Caller(Struct, frozen=True):
    key: bytes
    names: frozenset[str]
    is_operator: bool
    reads_all: bool

    def check_reads(self, household: str | None) -> None:
        if not self.reads_all and household not in self.names:
            owner = "" if household is None else "its owner, "
            raise RequestRejected(
                "forbidden", f"only {owner}the operator, auditors and witnesses may read this"
            )


def _statement(origin: str, time_s: int, method: str, target: bytes, body: bytes) -> bytes:
    head = f"wattledger/request/v1\n{origin}\n{time_s}\n{method}\n"
    return head.encode() + target + f"\n{sha256(body).hexdigest()}\n".encode()


def authorization(key: PrivateKey, origin: str, time_s: int, method: str, target: bytes, body: bytes) -> str:
    """The value of the Authorization header. `target` is the route with its query, as sent."""
    signature = key.sign(_statement(origin, time_s, method, target, body))
    return f"Wattledger {to_base64(public_key(key))}.{time_s}.{to_base64(signature)}"


def signing_key(
    header: str | None, origin: str, now_s: float, method: str, target: bytes, body: bytes
) -> bytes:
    """The public key that signed a request."""
    match = _HEADER.fullmatch(header or "")
    if match is None:
        raise RequestRejected(
            "unsigned", "this needs the header `Authorization: Wattledger KEY.TIME.SIGNATURE`"
        )
    public, time_s = from_base64(match[1], "the key"), int(match[2])
    if abs(now_s - time_s) > WINDOW_S:
        message = f"the request was signed at {time_s}, over {WINDOW_S} s from the server's {now_s:.0f}"
        raise RequestRejected("stale-request", f"{message}; check your clock")
    if not is_signed(public, _statement(origin, time_s, method, target, body), from_base64(match[3], "it")):
        raise RequestRejected("bad-signature", f"the key did not sign this request for the ledger {origin}")
    return public


def caller_of(public: bytes, trust: Trust, members: Iterable[Member]) -> Caller:
    own = [member for member in members if member.key == public]
    is_operator = public == trust.operator.public
    reads_all = (
        is_operator
        or any(public == witness.public for witness in trust.witnesses)
        or any(member.role in ("auditor", "witness") for member in own)
    )
    if not own and not reads_all:
        raise RequestRejected(
            "unknown-member", "this key is not on the roster, or has been replaced or revoked"
        )
    return Caller(public, frozenset(member.name for member in own), is_operator, reads_all)
