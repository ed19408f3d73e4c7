"""Says what a check of a ledger rests on, and what it cannot see."""

from ...ledger.crypto.notes import Checkpoint
from ...ledger.crypto.trust import Trust
from ...ledger.store.integrity import Integrity
from ...ledger.store.reader import Ledger


def trust_basis(
    ledger: Ledger, integrity: Integrity, trusted: bool, held: Checkpoint | None, slots: range | None
) -> list[str]:
    """`slots` is None for a check of what came after a checkpoint."""
    genesis, trust = ledger.genesis, integrity.trust
    lines = _whose_keys(trust, trusted, held)
    if held:
        lines.append(
            f"Compared with a held checkpoint of {held.size:,} events; a cut after that cannot be seen."
        )
    else:
        lines.append("A cut-off tail cannot be seen without a checkpoint from outside (--checkpoint).")
    if genesis.seeded_keys:
        lines.append(
            "The keys derive from a simulation's seed: anyone who knows the seed can sign with them."
        )
    if genesis.source:
        made = genesis.traits.made or genesis.kind
        lines.append(f"This ledger is {made} from {genesis.source.origin}. {genesis.source.note}".strip())
    if trust.quorum:
        lines.append(
            f"The first {integrity.final_size:,} of {ledger.size:,} events are final, cosigned by at least "
            f"{trust.quorum} of {len(trust.witnesses)} witnesses. Any others are pending."
        )
    return lines + _what_is_left_out(ledger, slots)


def _whose_keys(trust: Trust, trusted: bool, held: Checkpoint | None) -> list[str]:
    keys = f"operator key {trust.operator.id.hex()} and validator key {trust.validator.id.hex()}"
    if trusted and trust.genesis:
        return [
            f"Checked against the trust file's {keys}. "
            "It also pins event 0, with the first roster and terms, the calendar and the currency."
        ]
    if trusted:
        remedy = "The held checkpoint does." if held else "Give a --checkpoint too, or get a new trust file."
        return [
            f"Checked against the trust file's {keys}.",
            "This older trust file does not pin event 0, so it cannot show that the first roster and terms, "
            f"the calendar and the currency are those that were agreed. {remedy}",
        ]
    if held:
        return [f"Checked against the ledger's own {keys}, which must also have signed the held checkpoint."]
    return [
        f"This shows self-consistency only: the {keys} come from the ledger itself. "
        "To check who signed it, give --trust a trust file from another source."
    ]


def _what_is_left_out(ledger: Ledger, slots: range | None) -> list[str]:
    genesis, lines = ledger.genesis, list[str]()
    if ledger.is_extract:
        lines.append(
            "This is an extract, not the whole ledger. Its roster and terms are taken as signed, and it "
            "cannot show that no later reading revises these slots."
        )
    elif slots is not None and slots != ledger.slots:
        lines.append(
            "Outside the interval, only the changes that lead to its roster and terms were read. Late "
            "readings were looked up in the ledger's index, which only an audit of the whole ledger checks."
        )
    if not ledger.is_extract and ledger.size > ledger.sealed_size and genesis.traits.is_live:
        lines.append(f"The last {ledger.size - ledger.sealed_size:,} events still await their checkpoint.")
    if not ledger.is_extract and ledger.slots.stop < genesis.planned_slots:
        lines.append(
            f"The ledger is unfinished: it has {ledger.slots.stop} of {genesis.planned_slots} slots."
        )
    return lines
