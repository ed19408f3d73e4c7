"""Rows of another platform's files. Nobody but the importer vouches for them."""

from typing import Annotated, ClassVar

from msgspec import Meta, field

from . import Count, Event, Integer, Name, Price, Side, Wh

Label = Annotated[str, Meta(max_length=200)]


class ImportedOrder(Event, frozen=True, tag="imported_order"):
    """An order without a quantity is unlimited."""

    slot: Count
    line: Count
    trader: Name
    side: Side
    energy_wh: Wh | None = field(name="wh")
    price_micro_per_kwh: Price = field(name="price")
    id: Label = ""


class ImportedTrade(Event, frozen=True, tag="imported_trade"):
    """The buyer pays the price. The fee is the part of it that goes to the network instead of the seller."""

    slot: Count
    line: Count
    time: Count
    buyer: Name
    seller: Name
    energy_wh: Wh = field(name="wh")
    price_micro_per_kwh: Price = field(name="price")
    fee_micro_per_kwh: Price = field(name="fee", default=0)
    id: Label = ""
    bid: Label = ""
    ask: Label = ""
    total_micro: Integer | None = field(name="total", default=None)
    total_rounding_micro: Count = field(name="rounding", default=0)
    earlier_line: Count | None = field(name="earlier", default=None)

    later_versions: ClassVar = {2: ("total_micro", "total_rounding_micro", "earlier_line")}
