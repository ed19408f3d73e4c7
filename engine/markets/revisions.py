"""Which reading of a household stands for a slot, and which may replace it."""

from ...ledger.events import Readings
from .rejection import Rejected


class Revisions(dict[str, int]):
    """The revision of each household's standing reading."""

    def check(self, readings: Readings) -> None:
        for name in (row.household for row in readings.rows):
            if readings.revision <= self.get(name, -1):
                message = f"{name} has revision {self[name]} for slot {readings.slot} already"
                raise Rejected("replayed", f"{message}; a new reading needs a higher one")

    def take(self, readings: Readings) -> None:
        self.update((row.household, readings.revision) for row in readings.rows)
