"""Checks a cosignature that a witness hands to the operator."""

from ...ledger.crypto.trust import Trust
from ...ledger.errors import InputError, IntegrityError
from ...ledger.store.reader import Ledger
from ..errors import RequestRejected
from ..messages import Cosignature
from ..records.cosigning import bare_note, lines_by


def checked_lines(
    ledger: Ledger, trust: Trust, cosignature: Cosignature
) -> tuple[dict[str, str], dict[str, str]]:
    """Its valid lines, and those that its checkpoint has already, each by the witness's name."""
    size = cosignature.size
    if not ledger.checkpoint_sizes(size - 1, size):
        raise RequestRejected("not-found", f"there is no checkpoint of size {size}")
    note = ledger.note(size)
    try:
        lines = lines_by(bare_note(note, trust) + cosignature.line, trust.auditing_witnesses)
    except (InputError, IntegrityError) as error:
        raise RequestRejected("bad-signature", f"at size {size}, {error}") from None
    if not lines:
        raise RequestRejected(
            "unknown-member", "the trust file lists no auditing witness with this name and key"
        )
    return lines, lines_by(note, trust.auditing_witnesses)
