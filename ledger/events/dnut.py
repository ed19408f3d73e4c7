"""The validator's answer in the `dnut` mechanism.

docs/contributing/reference/mechanism-events.md describes the members.
"""

from typing import Annotated

from msgspec import Meta

from . import MAX_ROWS, Count, Event, Name, Price, Row, Side


class PairTariff(Row, frozen=True):
    """The tariff on a trade with `other`, in millionths per kWh. Its parts are in the order of `Charges`."""

    other: Name
    loss: Price
    current: Price
    voltage: Price

    @property
    def total(self) -> int:
        return self.loss + self.current + self.voltage


class Tariffs(Event, frozen=True, tag="tariffs", gc=False):
    """The validator gives the network tariffs between a trader and the orders that it could take."""

    slot: Count
    trader: Name
    side: Side
    rows: Annotated[tuple[PairTariff, ...], Meta(min_length=1, max_length=MAX_ROWS)]
