"""The scenario's batteries, vehicles and heat pumps, and which home has which.

See docs/research/reference/households.md.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, TypeVar

from msgspec import Meta, Struct, field

from ...ledger.errors import InputError
from ...readers.assignment import Directory
from ..randomness import stream
from .key_checks import minute_at
from .settings import Section, Share

DAY_MINUTES = 1440

Kw = Annotated[float, Meta(ge=0.001, le=1_000)]
Kwh = Annotated[float, Meta(ge=0, le=10_000)]
Homes = Annotated[int, Meta(ge=0)] | str | tuple[str, ...]  # how many, or which


class Store(Section, frozen=True, kw_only=True):
    """`efficiency` is that of the round trip. The shares are of the capacity."""

    capacity_kwh: Kwh = 10.0
    power_kw: Kw = 3.0
    efficiency: Annotated[float, Meta(ge=0.1, le=1)] = 0.9
    initial_share: Share = 0.0
    reserve_share: Share = 0.0


class BatterySection(Store, frozen=True, kw_only=True):
    homes: Homes | None = None
    share: Share | None = None
    grid_charging: bool = True
    sell_spare: bool = True


class VehicleSection(Section, frozen=True, kw_only=True):
    homes: Homes | None = None
    share: Share | None = None
    energy_kwh: Kwh = 8.0
    power_kw: Kw = 7.0
    arrive: str = "18:00"
    depart: str = "07:00"


class HeatPumpSection(Section, frozen=True, kw_only=True):
    """`power_kw` is electric. The building loses `loss_w_per_k`, and stores `store_kwh_per_k`."""

    homes: Homes | None = None
    share: Share | None = None
    power_kw: Kw = 3.0
    loss_w_per_k: Annotated[float, Meta(ge=10, le=100_000)] = 200.0
    store_kwh_per_k: Annotated[float, Meta(ge=0.1, le=10_000)] = 8.0
    gains_w: Annotated[float, Meta(ge=0, le=100_000)] = 400.0
    min_c: Annotated[float, Meta(ge=0, le=35)] = 19.0
    max_c: Annotated[float, Meta(ge=0, le=35)] = 22.0
    supply_c: Annotated[float, Meta(ge=25, le=80)] = 45.0
    carnot_share: Annotated[float, Meta(ge=0.1, le=1)] = 0.42


class CommunityBatterySection(Store, frozen=True, kw_only=True):
    capacity_kwh: Kwh = 50.0
    power_kw: Kw = 25.0
    name: Annotated[str, Meta(min_length=1, max_length=64)] = "community-battery"
    bus: str | None = None
    buy_from: str = "10:00"
    buy_until: str = "14:00"
    sell_from: str = "18:00"
    sell_until: str = "22:00"


class Window(Struct, frozen=True):
    """A stretch of every day, which may run past midnight."""

    from_minute: int
    minutes: int

    def minutes_left(self, minute: int) -> int:
        """From this minute of the day to the window's end. It is 0 outside the window."""
        return max(self.minutes - (minute - self.from_minute) % DAY_MINUTES, 0)

    def slots_left(self, minute: int, slot_s: int) -> int:
        """The whole slots that are left, counting the one that starts at this minute."""
        return self.minutes_left(minute) * 60 // slot_s


class Action(Struct, frozen=True):
    """What an outside agent makes of a home in one slot, as shares.

    docs/research/reference/environment.md defines them.
    """

    quantity: float
    margin: float
    battery: float


class Steering(Struct):
    """The homes that outside agents steer, their actions in each slot so far, and the slot being planned."""

    homes: tuple[str, ...]
    actions: list[dict[str, Action]] = field(default_factory=list)
    slot: int = 0


class Devices(Struct, frozen=True):
    """The mappings are by household. `outdoor_c` has the temperature in each slot, if there are heat pumps."""

    batteries: dict[str, BatterySection] = field(default_factory=dict)
    vehicles: dict[str, VehicleSection] = field(default_factory=dict)
    community: CommunityBatterySection | None = None
    heat_pumps: dict[str, HeatPumpSection] = field(default_factory=dict)
    outdoor_c: tuple[float, ...] = ()
    steering: Steering | None = None

    def power_w(self, name: str) -> int:
        """The most that this household's devices can draw together."""
        community = self.community if self.community and self.community.name == name else None
        owned = self.batteries.get(name), self.vehicles.get(name), self.heat_pumps.get(name), community
        return sum(round(device.power_kw * 1000) for device in owned if device is not None)


def _window(section: Section, table: str, first: str, last: str) -> Window:
    start, end = (minute_at(getattr(section, key), f"{table}.{key}") for key in (first, last))
    if start == end:
        raise InputError(f"{table}.{first} and {table}.{last} must be different times")
    return Window(start, (end - start) % DAY_MINUTES)


def stay_of(section: VehicleSection) -> Window:
    return _window(section, "vehicles", "arrive", "depart")


def trading_hours(section: CommunityBatterySection) -> tuple[Window, Window]:
    """When it buys, and when it sells."""
    buying = _window(section, "community_battery", "buy_from", "buy_until")
    selling = _window(section, "community_battery", "sell_from", "sell_until")
    if buying.minutes_left(selling.from_minute) or selling.minutes_left(buying.from_minute):
        raise InputError("community_battery: the hours of buying and of selling overlap; keep them apart")
    return buying, selling


G = TypeVar("G", BatterySection, VehicleSection, HeatPumpSection)


def place(groups: G | tuple[G, ...], table: str, preference: Mapping[str, bool], seed: int) -> dict[str, G]:
    """Give each group its homes: those it names, or else a draw that takes the preferred homes first."""
    names, placed = list(preference), {}
    listed: Sequence[G] = groups if isinstance(groups, tuple) else (groups,)
    for group in listed:
        if (group.homes is None) == (group.share is None):
            raise InputError(f"{table}: give either {table}.homes (names or a number) or {table}.share")
        if isinstance(group.homes, str | tuple):
            directory = Directory(names)
            for given in (group.homes,) if isinstance(group.homes, str) else group.homes:
                if (name := directory.find(given, f"{table}.homes", "household")) in placed:
                    raise InputError(f"{table}.homes: {name} is named twice; a home has one at most")
                placed[name] = group
    drawn = [names[index] for index in stream(seed, table).permutation(len(names))]
    drawn.sort(key=lambda name: not preference[name])
    for group in listed:
        count = group.homes if isinstance(group.homes, int) else round((group.share or 0) * len(names))
        free = [name for name in drawn if name not in placed]
        if count > len(free):
            raise InputError(f"{table}: {count:,} homes are asked for, but only {len(free):,} are left")
        placed |= dict.fromkeys(free[:count], group)
    return placed
