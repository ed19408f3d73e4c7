"""The checks that `audit` makes of each slot once the rules have replayed it to its close.

A check is a function of the slot's record that yields findings and notices. The audit fills in their slot.
Notices with the same kind and message are listed once for all their slots, so a message should hold no
figure that differs from slot to slot. A check for one kind of ledger belongs in that kind's view.
"""

from collections.abc import Callable, Iterable

from ...ledger.findings import Finding, Notice
from ..rerun import SlotRecord
from .old_safeguards import old_safeguards
from .outdated_limits import outdated_limits

SlotCheck = Callable[[SlotRecord], Iterable[Finding | Notice]]

SLOT_CHECKS: tuple[SlotCheck, ...] = (old_safeguards, outdated_limits)
