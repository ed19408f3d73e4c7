"""The events of the `net` mechanism.

docs/contributing/reference/mechanism-events.md describes the members.
"""

from typing import Annotated, ClassVar

from msgspec import Meta, field

from . import MAX_ROWS, Binding, Count, Event, Name, Price, Row


class NodalPrice(Row, frozen=True):
    """What a household's place adds to the common price, per kWh. `reactive` is a price per kvarh drawn."""

    household: Name
    loss: Price
    congestion: Price
    voltage: Price
    reactive: Price


class Prices(Event, frozen=True, tag="prices"):
    """The validator gives the common price, and what each household's place on the feeder adds to it."""

    slot: Count
    converged: bool
    iterations: Count
    price_micro_per_kwh: Price = field(name="price")
    losses_wh: Count = field(name="losses")
    rows: Annotated[tuple[NodalPrice, ...], Meta(max_length=MAX_ROWS)]
    binding: Binding | None = None


class Uncleared(Event, frozen=True, tag="uncleared"):
    """The slot has no nodal prices. Either they did not converge, or an island's sellers are rationed.

    With `no_price`, the offers do not even cover the losses, so no price exists.
    """

    later_versions: ClassVar = {2: ("no_price",)}

    slot: Count
    no_price: bool = False


class Permit(Event, frozen=True, tag="permit"):
    """The validator checks a schedule as a whole by AC power flow, and names the limit if it crosses one."""

    slot: Count
    energy_wh: Count = field(name="wh")
    binding: Binding | None = None
