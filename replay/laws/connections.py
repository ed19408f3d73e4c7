"""No reading or forecast is beyond what its connection can carry."""

from collections.abc import Iterator

from ...ledger.findings import Finding
from .facts import SlotFacts

# A roster's capacity may be set low to limit trading, so no connection is taken to be weaker than this.
SERVICE_FUSE_W = 23_000  # 100 A at 230 V
# The operator states the capacities, and none for a load that is no member. No load draws this many times the
# rating of all the feeder's transformers together.
_TRANSFORMER_OVERLOAD = 10


def connection_wh(capacity_w: int, slot_s: int) -> int:
    """The most that a household's connection carries in a slot, in either direction."""
    return -(-max(capacity_w, SERVICE_FUSE_W) * slot_s // 3600)


def connections(facts: SlotFacts) -> Iterator[Finding]:
    """Only the reading that stands counts, since a revision has undone the postings of any before it."""
    slot_s = facts.calendar.slot_s
    feeder_w = round(facts.transformers_kva * 1000 * _TRANSFORMER_OVERLOAD)
    for name, load in facts.loads.items():
        member = facts.households.get(name)
        capacities_w = [member.capacity_w] if member else []
        capacities_w += [feeder_w] if feeder_w else []
        if not capacities_w:
            continue
        most_wh, outlook = connection_wh(min(capacities_w), slot_s), load.outlook
        reactive_wh = abs(outlook.reactive_var) * slot_s // 3600
        claims = [
            (
                "forecast",
                load.forecast_at,
                max(outlook.demand_wh + outlook.flexible_wh, outlook.surplus_wh, reactive_wh),
            )
        ]
        if load.reading:
            claims.append(("reading", load.read_at, max(load.reading.import_wh, load.reading.export_wh)))
        for what, seq, energy_wh in claims:
            if energy_wh > most_wh:
                yield facts.finding(
                    f"impossible-{what}",
                    f"the {what} of {name} is {energy_wh:,} Wh, but its connection carries at most "
                    f"{most_wh:,} Wh in a slot",
                    seq,
                    name,
                    wh=energy_wh - most_wh,
                    micro=facts.total_micro(name),
                )
