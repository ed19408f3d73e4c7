"""The operator's forecast for loads that no meter agent forecast: from their readings, or else the scenario."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from ...ledger.clock import minute_of_day, slot_start_s
from ...ledger.events import Calendar, Leave, Outlook, Readings
from ...ledger.store.reader import Ledger
from ..forecasting import forecast_wh, memory_slots
from ..records.archive import events_from
from .typical_day import Profile


class StandIn:
    def __init__(self, ledger: Path, profile: Profile) -> None:
        self._ledger, self._profile = ledger, profile
        self._net_wh: defaultdict[str, dict[int, int]] = defaultdict(dict)
        self._first_slots: dict[str, int] = {}  # of those who came after someone who left
        self._read_to: int | None = None

    def rows(self, calendar: Calendar, slot: int) -> Iterator[Outlook]:
        self._catch_up(slot - memory_slots(calendar.slot_s))
        typical = self._profile.on(slot_start_s(calendar, slot), minute_of_day(calendar, slot))
        rows = {row.load: row for row in typical}
        for load in dict.fromkeys([*rows, *self._net_wh]):
            row = rows.get(load)
            if (net_wh := forecast_wh(self._net_wh[load], slot, calendar.slot_s)) is not None:
                yield Outlook(load, max(net_wh, 0), max(-net_wh, 0), 0, row.reactive_var if row else 0)
            elif row:
                yield row

    def _catch_up(self, oldest: int) -> None:
        with Ledger(self._ledger) as ledger:
            start = self._read_to
            if start is None:
                start = ledger.span(oldest).start if oldest in ledger.slots else 0
            for seq, event in events_from(ledger, start, Readings, Leave):
                if isinstance(event, Leave):  # the next occupant would see these habits in its forecast
                    self._net_wh.pop(event.name, None)
                    self._first_slots[event.name] = ledger.slot_of(seq) + 1
                else:
                    for row in event.rows:
                        if event.slot >= max(oldest, self._first_slots.get(row.household, 0)):
                            self._net_wh[row.household][event.slot] = row.import_wh - row.export_wh
            self._read_to = ledger.size
        for net_wh in self._net_wh.values():
            net_wh.pop(oldest - 1, None)
