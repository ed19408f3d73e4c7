"""The typed, versioned events of a ledger. docs/contributing/reference/ledger-format.md describes each one.

Energy is in Wh, money in millionths of the currency, and time in seconds since 1970 in UTC.
The modules of this package add the events that only one mechanism or kind of ledger has.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, ClassVar, Literal, TypeVar

from msgspec import Meta, Struct, field

from ..kinds import KINDS, LedgerKind

MAX_NAME_BYTES = 64
MAX_ROWS = 300  # with the longest names and numbers, this many rows still fit one event
MAX_WH = 10**8
MAX_PRICE = 10**10
MAX_LIMIT = 10**9  # of a standing order, so that a limit less its charges is still a price
MAX_INTEGER = 2**53 - 1  # JavaScript reads every integer up to here exactly

Name = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_BYTES)]
Count = Annotated[int, Meta(ge=0, le=MAX_INTEGER)]
Integer = Annotated[int, Meta(ge=-MAX_INTEGER, le=MAX_INTEGER)]
Wh = Annotated[int, Meta(ge=0, le=MAX_WH)]
SignedWh = Annotated[int, Meta(ge=-MAX_WH, le=MAX_WH)]
Price = Annotated[int, Meta(ge=-MAX_PRICE, le=MAX_PRICE)]
PriceLimit = Annotated[int, Meta(ge=-MAX_LIMIT, le=MAX_LIMIT)]
Digest = Annotated[str, Meta(pattern="^[0-9a-f]{64}$")]
Side = Literal["buy", "sell"]
Role = Literal["household", "meter", "auditor", "witness"]
Item = Literal[
    "local_purchase",
    "local_sale",
    "loss_charge",
    "congestion_charge",
    "voltage_charge",
    "grid_fee",
    "retail_import",
    "retail_export",
    "imbalance",
    "penalty",
    "levy",
    "standing_charge",
    "meter_charge",
    "resale",
    "network_losses",
    "deficit_share",
    "unused_room",
    "network_credit",
    "vat",
    "premium",
]


R = TypeVar("R")


def in_parts(rows: Sequence[R]) -> Iterator[tuple[R, ...]]:
    """Rows in groups that each fit one event."""
    return (tuple(rows[start : start + MAX_ROWS]) for start in range(0, len(rows), MAX_ROWS))


def _first_version() -> int:
    return 1


class Value(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A part of an event or an attachment."""


class Row(Struct, frozen=True, forbid_unknown_fields=True, array_like=True, gc=False):
    """A part that is written as a JSON array, because an event holds hundreds of them."""


class Event(Value, frozen=True, tag_field="type", kw_only=True):
    # Each version after the first, with the fields that it adds. Their defaults mean what the type meant before.
    later_versions: ClassVar[Mapping[int, tuple[str, ...]]] = {}

    # A factory, because a plain default would be left out of the JSON.
    v: int = field(default_factory=_first_version)


class Calendar(Value, frozen=True):
    """When each slot is delivered. Its market opens and closes `lead_s` earlier."""

    start: Annotated[int, Meta(ge=0, le=2**33)]
    slot_s: Annotated[int, Meta(ge=60, le=86_400)]
    timezone: str
    # (from when, seconds east of UTC): tariffs must not move when a time zone database does.
    offsets: Annotated[
        tuple[tuple[Integer, Annotated[int, Meta(gt=-86_400, lt=86_400)]], ...], Meta(min_length=1)
    ]
    lead_s: Annotated[int, Meta(ge=0, le=7 * 86_400)] = 0


class Provenance(Value, frozen=True):
    """What a derived or imported ledger was made from."""

    origin: str
    digest: Digest
    note: str = ""


class Genesis(Event, frozen=True, tag="genesis"):
    origin: str
    kind: str  # one of `kinds.KINDS`
    operator: str
    validator: str
    seeded_keys: bool
    currency: Name
    calendar: Calendar
    terms: Digest
    roster: Digest
    planned_slots: Count = 0
    source: Provenance | None = None
    witnesses: tuple[str, ...] = ()
    quorum: Count = 0

    @property
    def traits(self) -> LedgerKind:
        return KINDS[self.kind]


class StandingOrder(Event, frozen=True, tag="standing_order"):
    """A household's two limits, from which the rules make its order in every slot that opens afterwards.

    It is signed while `slot` is the latest slot. A limit of None means that the household does not trade on that
    side. Of each limit, `max_charge` is kept back for network charges.
    """

    name: Name
    slot: Count
    id: Count
    buy_micro_per_kwh: PriceLimit | None = field(name="buy")
    sell_micro_per_kwh: PriceLimit | None = field(name="sell")
    max_charge_micro_per_kwh: Annotated[int, Meta(ge=0, le=MAX_LIMIT)] = field(name="max_charge")
    sig: bytes


class Member(Value, frozen=True):
    """A household has the name of its load on the feeder. A revoked member has an empty key.

    A meter agent with `loads` signs for those alone. `standing` is a household's latest standing order, which
    ends with the key that signed it.
    """

    name: Name
    role: Role
    key: bytes
    capacity_w: Count = 0
    credit_micro: Count | None = None
    loads: Annotated[tuple[Name, ...], Meta(max_length=MAX_ROWS)] = ()
    standing: StandingOrder | None = None


class Join(Event, frozen=True, tag="join"):
    member: Member

    later_versions: ClassVar = {2: ()}  # its member may have `loads`


class Leave(Event, frozen=True, tag="leave"):
    name: Name


class Rekey(Event, frozen=True, tag="rekey"):
    """A member's new key, signed with the old one while `slot` was the latest slot."""

    name: Name
    slot: Count
    key: bytes
    sig: bytes


class Revoke(Event, frozen=True, tag="revoke"):
    name: Name


class NewTerms(Event, frozen=True, tag="terms"):
    """Another tariff, limit or rule, in force from the next slot."""

    terms: Digest


class SlotOpen(Event, frozen=True, tag="slot_open"):
    """In a kind of ledger that `opens_runs`, it opens `slots` slots at once."""

    later_versions: ClassVar = {2: ("slots",)}

    slot: Count
    start: Count
    terms: Digest
    roster: Digest
    slots: Annotated[int, Meta(ge=1, le=1_500)] = 1


class Outlook(Row, frozen=True):
    """One load's coming slot. Demand is drawn anyway; surplus and flexible demand need permission."""

    load: Name
    demand_wh: Wh
    surplus_wh: Wh
    flexible_wh: Wh
    reactive_var: SignedWh


class Forecast(Event, frozen=True, tag="forecast"):
    """A meter agent says what each load is expected to draw or to make.

    `storage_wh` has an entry for each row: what a battery could take in, or if negative give out, were it traded.
    """

    later_versions = {2: ("storage_wh",)}

    slot: Count
    meter: Name
    rows: Annotated[tuple[Outlook, ...], Meta(max_length=MAX_ROWS)]
    sig: bytes
    storage_wh: Annotated[tuple[SignedWh, ...], Meta(max_length=MAX_ROWS)] = field(name="storage", default=())

    @classmethod
    def of(
        cls, slot: int, meter: str, rows: Sequence[Outlook], storage_wh: Sequence[int], sig: bytes = b""
    ) -> "Forecast":
        """It is of the first version unless it holds any storage."""
        if any(storage_wh):
            return cls(slot, meter, tuple(rows), sig, tuple(storage_wh), v=2)
        return cls(slot, meter, tuple(rows), sig)


class Order(Event, frozen=True, tag="order", gc=False):
    """An order is a trader's signed offer to buy or sell energy in one slot.

    `at_ms` is the operator's stamp, counted from the opening of the market; the trader signs the rest. One that
    is `standing` has no signature, since the rules made it from its trader's standing order.
    """

    later_versions = {2: ("standing",)}

    slot: Count
    at_ms: Count = field(name="at")
    trader: Name
    id: Count
    side: Side
    energy_wh: Wh = field(name="wh")
    price_micro_per_kwh: Price = field(name="price")
    max_charge_micro_per_kwh: Price = field(name="max_charge")
    sig: bytes
    # Makes the order a straight curve: `price` for its first Wh and this for its last.
    end_price_micro_per_kwh: Price | None = field(name="end_price", default=None)
    standing: bool = False


class TradingOpen(Event, frozen=True, tag="trading_open"):
    """The forecasts are in, and the standing orders enter the market."""

    slot: Count


class Cancel(Event, frozen=True, tag="cancel"):
    slot: Count
    at_ms: Count = field(name="at")
    trader: Name
    id: Count
    sig: bytes


class Call(Event, frozen=True, tag="call"):
    """The operator ends a round, in a mechanism that has rounds."""

    slot: Count
    at_ms: Count = field(name="at")


class Binding(Row, frozen=True):
    """This names the limit that stopped more energy from being permitted."""

    kind: Literal["overvoltage", "undervoltage", "line", "transformer", "unbalance", "collapse", "rule"]
    name: str


class Charges(Row, frozen=True):
    """The three network charges: rates per kWh in a verdict, and amounts in a trade."""

    loss: Integer = 0
    congestion: Integer = 0
    voltage: Integer = 0

    @property
    def total(self) -> int:
        return self.loss + self.congestion + self.voltage


class Verdict(Event, frozen=True, tag="verdict", gc=False):
    """The validator's answer to one match."""

    slot: Count
    buyer: Name
    seller: Name
    asked_wh: Wh = field(name="asked")
    permitted_wh: Wh = field(name="wh")
    rates_micro_per_kwh: Charges = field(name="rates")
    binding: Binding | None = None


class Trade(Event, frozen=True, tag="trade", gc=False):
    """`bid` and `ask` are the ids of the two parties' orders."""

    slot: Count
    buyer: Name
    seller: Name
    bid: Count
    ask: Count
    energy_wh: Wh = field(name="wh")
    price_micro_per_kwh: Price = field(name="price")
    buyer_charges_micro: Charges = field(name="buyer_pays")
    seller_charges_micro: Charges = field(name="seller_pays")


class SlotClose(Event, frozen=True, tag="slot_close"):
    slot: Count


class Allocation(Event, frozen=True, tag="allocation"):
    """The validator's answer on what was left untraded, for each load in the feeder's order.

    Negative energy is surplus that may be exported, and positive is flexible demand that may be drawn.
    """

    slot: Count
    energy_wh: tuple[SignedWh, ...] = field(name="wh")
    bindings: tuple[Binding, ...] = ()


class Posting(Row, frozen=True):
    """A positive amount is owed by the account."""

    account: Name
    energy_wh: int
    amount_micro: int


class Postings(Event, frozen=True, tag="postings"):
    slot: Count
    item: Item
    rows: tuple[Posting, ...]


class Reading(Row, frozen=True):
    household: Name
    import_wh: Wh
    export_wh: Wh


class Readings(Event, frozen=True, tag="readings"):
    """A household's reading replaces the one of a lower `series`, or of a lower `revision` in the same."""

    slot: Count
    meter: Name
    revision: Count
    rows: Annotated[tuple[Reading, ...], Meta(max_length=MAX_ROWS)]
    sig: bytes
    series: Count = 0

    later_versions: ClassVar = {2: ("series",)}
