"""Hands each slot of a ledger to the OpenDSS judge."""

from collections import defaultdict

from wattledger.ledger.events import Forecast
from wattledger.ledger.store.reader import Ledger
from wattledger.replay.inspect.export import open_table


def by_slot(ledger, table):
    slots = defaultdict(list)
    with open_table(ledger, table, None, None) as (header, rows):
        for row in rows:
            slots[row[0]].append(dict(zip(header, row, strict=True)))
    return slots


def harms(ledger, judge, **margins):
    """For each slot that permits anything, the judge's worst finding: a share of a limit, and that limit."""
    demand_w = defaultdict(dict)
    with Ledger(ledger) as stored:
        for _, event in stored.events():
            if isinstance(event, Forecast):
                w_per_wh = 3600 / stored.genesis.calendar.slot_s
                demand_w[event.slot] |= {row.load: row.demand_wh * w_per_wh for row in event.rows}
    taps, found = by_slot(ledger, "taps"), []
    for slot, (start, rows) in enumerate(by_slot(ledger, "schedule").items()):
        demand_va = {row["load"]: demand_w[slot][row["load"]] + 1j * row["q_var"] for row in rows}
        moved_w = {row["load"]: row["p_w"] - demand_va[row["load"]].real for row in rows}
        if any(moved_w.values()):
            judge.set_taps(taps[start])
            found.append(judge.worst_harm(demand_va, moved_w, **margins))
    return found
