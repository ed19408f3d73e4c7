"""The events of an energy community, and the attachments that they name.

One opening covers a run of slots, at most a local day, and every `slot` here is that of the opening.
"""

from typing import Annotated

from msgspec import Meta, field

from . import Binding, Charges, Count, Digest, Event, Name, Price, Value

MAX_MEMBERS = 5_000
MAX_MWH = 10**11
PPM = 1_000_000

Ppm = Annotated[int, Meta(ge=0, le=PPM)]
Priority = Annotated[int, Meta(ge=1, le=99)]
# One figure for each slot of the day, in the table's unit, and null where there is none.
Energies = tuple[Annotated[int, Meta(ge=0, le=MAX_MWH)] | None, ...]
Claims = tuple[Annotated[int, Meta(ge=-2 * MAX_MWH, le=2 * MAX_MWH)] | None, ...]


class DayReadings(Event, frozen=True, tag="day_readings"):
    """A day's `DayTable` and `KeyTable`, which replace those of the revision before."""

    slot: Count
    revision: Count
    readings: Digest
    keys: Digest
    source: Annotated[str, Meta(max_length=1_000)] = ""  # the names and digests of the files

    @property
    def attachments(self) -> tuple[str, ...]:
        return self.readings, self.keys


class FlowVerdict(Event, frozen=True, tag="flow_verdict"):
    """The validator's answer on the metered flows, `offset` slots into the day.

    It has the rates for each member that receives energy and each that gives some, in the table's order.
    """

    slot: Count
    offset: Count
    receivers: tuple[Charges, ...]
    givers: tuple[Charges, ...]
    crossed: tuple[Binding, ...] = ()


class DayShares(Event, frozen=True, tag="shares"):
    """What the rule gives: a `ShareTable`, and its sum."""

    slot: Count
    allocation: Digest
    shared_mwh: Count

    @property
    def attachments(self) -> tuple[str, ...]:
        return (self.allocation,)


class MemberDay(Value, frozen=True):
    """A member takes part from the day's slot `first` up to `stop`. It lacks a direction that is left out.

    `imports_in` and `exports_in` are what the grid operator let take part. `received` and `given` are that
    operator's claim of the allocation. `estimated` lists the slots whose reading is its substitute.
    """

    name: Name
    first: Count
    stop: Count
    imports: Energies | None = None
    exports: Energies | None = None
    imports_in: Energies | None = None
    exports_in: Energies | None = None
    received: Claims | None = None
    given: Claims | None = None
    estimated: tuple[Count, ...] = ()


class DayTable(Value, frozen=True):
    """Energy is in multiples of `unit_mwh` thousandths of a Wh. Rounding may move a claim by `rounding_mwh`."""

    unit_mwh: Annotated[int, Meta(ge=1, le=10_000)]
    rounding_mwh: Annotated[int, Meta(ge=0, lt=10_000)]
    members: Annotated[tuple[MemberDay, ...], Meta(max_length=MAX_MEMBERS)]
    silent: tuple[Name, ...] = ()  # points that the operator lists with no data


class Key(Value, frozen=True):
    """A member's share of one producer's export, or of all: one figure for the day, or one for each slot."""

    member: Name
    ppm: tuple[Ppm, ...]
    producer: Name | None = None
    priority: Priority = 1


class KeyTable(Value, frozen=True):
    """By member: participation factors, ranks among the consumers, own prices, and loads of the feeder."""

    keys: Annotated[tuple[Key, ...], Meta(max_length=10 * MAX_MEMBERS)] = ()
    factors: dict[Name, tuple[Ppm, ...]] = field(default_factory=dict)
    ranks: dict[Name, tuple[Priority, ...]] = field(default_factory=dict)
    prices: dict[Name, object] = field(default_factory=dict)
    loads: dict[Name, Name] = field(default_factory=dict)
    dated_prices: tuple[Price, ...] = ()  # for each slot, where the terms call the price dated


class ShareTable(Value, frozen=True):
    """By member and slot, in multiples of `unit_mwh`. A member with nothing all day is left out."""

    unit_mwh: int
    received: dict[str, list[int]]
    given: dict[str, list[int]]
