"""The one line in which a command that prints bills or trades says what it has not checked."""

from ..ledger.clock import Time
from ..ledger.files import FilePath
from ..ledger.store.reader import Ledger
from ..readers.trust_files import read_trust

BILLS = "the signatures of unmatched orders", "the physics", "the audit's laws and notices"
INVOICED = ("whether the signed invoices that this bill is read from agree with their slots (`audit`)",)
ORDERS = BILLS[1:]
ONE_SLOT = (*ORDERS, "the other slots")
RULES = ("the matching and the money", *ORDERS)
EVERYTHING = ("hashes and signatures", *RULES)


def left_unchecked(
    ledger: FilePath,
    start: Time | None = None,
    end: Time | None = None,
    trust: FilePath | None = None,
    checkpoint: FilePath | None = None,
    skipped: tuple[str, ...] = BILLS,
) -> str:
    parts = list(skipped)
    if trust is None:
        parts.append("whose keys these are (--trust)")
    elif read_trust(trust).genesis is None:
        parts.append("event 0, which this older trust file does not pin")
    if checkpoint is None:
        parts.append("a cut-off tail (--checkpoint)")
    with Ledger(ledger) as opened:
        if opened.is_extract:
            parts.append("where its roster and terms came from, and any later readings")
        elif start is not None or end is not None:
            parts.append("the other slots")
        what = "an extract" if opened.is_extract else "a whole ledger, not an extract"
    return f"Not checked: {'; '.join(parts)}. The file is {what}."
