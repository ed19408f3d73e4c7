"""A household's prices in a slot, read from the JSON of the terms."""

from typing import NamedTuple

from ...ledger.clock import minute_of_day
from .facts import SlotFacts


class RetailPrices(NamedTuple):
    feed_in_micro_per_kwh: int
    import_micro_per_kwh: int


def retail_prices(facts: SlotFacts) -> dict[str, RetailPrices] | None:
    """None if the tariff has more than prices by time of day."""
    tariff, minute = facts.terms["tariff"], minute_of_day(facts.calendar, facts.slot)
    if tariff.keys() != {"feed_in", "imports"}:
        return None

    def price(bands: list[list[int]]) -> int:
        return ([band for band in bands if band[0] <= minute] or bands)[-1][1]

    return dict.fromkeys(facts.households, RetailPrices(price(tariff["feed_in"]), price(tariff["imports"])))
