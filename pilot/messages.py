"""What travels over HTTP. Every bound is at least as tight as that of the event that a message becomes."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field, to_builtins

from ..ledger.crypto.statements import Signed
from ..ledger.errors import InputError
from ..ledger.events import (
    MAX_ROWS,
    Cancel,
    Count,
    Forecast,
    Join,
    Leave,
    Name,
    Order,
    Outlook,
    Price,
    Reading,
    Readings,
    Rekey,
    Revoke,
    Side,
    SignedWh,
    Wh,
)
from ..ledger.events.codec import encode

MAX_COSIGNATURES = 64

Origin = Annotated[str, Meta(max_length=255)]
Signature = Annotated[bytes, Meta(min_length=64, max_length=64)]
Hash = Annotated[bytes, Meta(min_length=32, max_length=32)]


class Request(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """`origin` names the ledger that it was signed for."""

    origin: Origin


def request_body(origin: str, event: Signed) -> bytes:
    """A signed event as the operator takes it: with the ledger's name, and without what the operator adds."""
    fields = to_builtins(event)
    return encode(
        {"origin": origin} | {name: fields[name] for name in fields if name not in ("type", "v", "at")}
    )


class SignedOrder(Request, frozen=True, kw_only=True):
    """Prices are in millionths of the currency per kWh. It replaces the trader's last order."""

    slot: Count
    trader: Name
    id: Count
    side: Side
    wh: Wh
    price: Price
    max_charge: Price
    end_price: Price | None = None
    sig: Signature

    def event(self) -> Order:
        terms = self.side, self.wh, self.price, self.max_charge
        return Order(self.slot, 0, self.trader, self.id, *terms, self.sig, self.end_price)


class SignedCancel(Request, frozen=True, kw_only=True):
    """It withdraws the trader's resting order. Its `id` is a new one, from the same rising series."""

    slot: Count
    trader: Name
    id: Count
    sig: Signature

    def event(self) -> Cancel:
        return Cancel(self.slot, 0, self.trader, self.id, self.sig)


class SignedForecast(Request, frozen=True, kw_only=True):
    """Each row is [load, demand_wh, surplus_wh, flexible_wh, reactive_var].

    `storage` has an entry for each row: the Wh that a battery could take in, or if negative give out.
    """

    slot: Count
    meter: Name
    rows: Annotated[tuple[Outlook, ...], Meta(min_length=1, max_length=MAX_ROWS)]
    sig: Signature
    storage: Annotated[tuple[SignedWh, ...], Meta(max_length=MAX_ROWS)] = ()

    def event(self) -> Forecast:
        if len(self.storage) not in (0, len(self.rows)):
            raise InputError("a forecast's `storage` needs one entry for each of its rows")
        return Forecast.of(self.slot, self.meter, self.rows, self.storage, self.sig)


class SignedReadings(Request, frozen=True, kw_only=True):
    """Each row is [household, import_wh, export_wh]. With a `series` it is signed as version 2."""

    slot: Count
    meter: Name
    revision: Count
    rows: Annotated[tuple[Reading, ...], Meta(min_length=1, max_length=MAX_ROWS)]
    sig: Signature
    series: Count = 0

    def event(self) -> Readings:
        version = 2 if self.series else 1
        return Readings(self.slot, self.meter, self.revision, self.rows, self.sig, self.series, v=version)


class SignedRekey(Request, frozen=True, kw_only=True):
    """A member's new public key, signed with its old key. `slot` is the latest slot."""

    name: Name
    slot: Count
    key: Hash
    sig: Signature

    def event(self) -> Rekey:
        return Rekey(self.name, self.slot, self.key, self.sig)


class RosterRequest(Request, frozen=True, kw_only=True):
    """`after` is the ledger's size as the sender saw it. It makes a repeated request take effect once."""

    after: Count
    change: Join | Leave | Revoke


class Cosignature(Struct, frozen=True, forbid_unknown_fields=True):
    """This is a witness's C2SP cosignature line for the checkpoint of `size` events."""

    size: Count
    line: Annotated[str, Meta(max_length=500)]


Cosignatures = Annotated[list[Cosignature], Meta(max_length=MAX_COSIGNATURES)]


class WitnessReport(Request, frozen=True, kw_only=True):
    """A witness's time in seconds since 1970, and its latest checkpoint. The answer has the operator's time."""

    time: Count
    checkpoint: str | None = None


class Problem(Struct, frozen=True):
    """A refusal. `reason` is a fixed word, and `message` is for people."""

    reason: str
    message: str


class Acknowledgement(Struct, frozen=True):
    """The operator answers an accepted event with an acknowledgement.

    The event is on disk as number `seq`. Keep `receipt`: it is the operator's signed word for that.
    """

    seq: int
    receipt: str
    repeated: bool = False


class Queued(Struct, frozen=True):
    """The operator gives this answer to a forecast.

    The forecast is on disk, and enters the ledger when its slot opens.
    """

    slot: int
    repeated: bool = False


class Finality(Struct, frozen=True):
    """The first `final_size` events are cosigned by a quorum."""

    final_size: int


class Level(Struct, frozen=True):
    """A level sums up the resting orders at one price."""

    price: int
    wh: int
    orders: int


class OrderBook(Struct, frozen=True):
    """The public book shows the best 50 prices on each side, best first."""

    slot: int | None
    bids: list[Level]
    asks: list[Level]


class SlotSummary(Struct):
    """This sums up one slot of a pilot. `price` is the mean of the slot's trades, weighted by energy."""

    slot: int
    start: str
    state: Literal["open", "pending", "final"] = "open"
    trades: int = 0
    traded_wh: int = 0
    price: int | None = None


class WitnessStatus(Struct, frozen=True):
    """This gives the largest checkpoint that a witness has cosigned, and when, in seconds since 1970."""

    name: str
    size: int = 0
    time: int | None = None


class Market(Struct, frozen=True, kw_only=True):
    """This gives the state of a pilot's market.

    `slot` is the latest to have opened. `now` is the market's clock, which runs `speed` times as fast.
    """

    origin: str
    currency: str
    mechanism: str
    state: Literal["waiting", "open", "finished"]
    now: str
    speed: float
    slot_s: int
    lead_s: int
    slot: int | None
    slot_start: str
    delivered_slots: int  # readings are taken for the slots below this
    changes_in_s: float | None  # real seconds until a slot closes or opens
    feed_in_price: int
    import_price: int
    size: int
    sealed_size: int
    final_size: int
    quorum: int
    witnesses: list[WitnessStatus]
    rehearsal: bool = False  # its clock is not the wall clock
    new_terms_from: str | None = None  # when the next announced terms apply


class Permission(Struct, frozen=True):
    """This says whether the feeder can take another 100 W from this load, or give it another 100 W."""

    slot: int
    household: str
    may_inject: bool
    may_withdraw: bool


class Quote(Struct, frozen=True):
    """A quote is a resting order, with the energy that is left of it."""

    id: int
    side: Side
    wh: int
    price: int


class Fill(Struct, frozen=True):
    """A fill is one side of a trade. `id` is that of the household's own order."""

    id: int
    side: Side
    wh: int
    price: int
    charge_micro: int


class Standing(Struct, frozen=True, kw_only=True):
    """This gives a household's forecast, resting order and trades in the latest slot."""

    slot: int
    household: str
    demand_wh: int
    surplus_wh: int
    flexible_wh: int
    bought_wh: int
    sold_wh: int
    resting: Quote | None
    fills: list[Fill]
    # The local prices at which it does as well as with its own tariff, counting fees and VAT.
    buy_limit: int | None = None
    sell_limit: int | None = None


class MeterReading(Struct, frozen=True):
    """This is the latest revision of one slot's reading."""

    slot: int
    start: str
    seq: int
    revision: int
    import_wh: int
    export_wh: int


class Page(Struct, frozen=True):
    """A page holds the events from number `start` on, and the signed checkpoints that end among them.

    `frontier` holds the roots of the perfect subtrees over the events before `start`, largest first.
    """

    start: Count
    frontier: Annotated[list[Hash], Meta(max_length=64)]
    entries: list[str]
    checkpoints: list[str]


class Health(Struct, frozen=True):
    """This says whether a server is working, and how many events it holds.

    `problem` says why the status is not "ok". A server that is "degraded" answers, but nothing becomes final.
    """

    status: Literal["ok", "degraded", "failing", "refusing"]
    size: int
    final_size: int
    problem: str | None = None


class StreamMessage(Struct, frozen=True, omit_defaults=True):
    """This is one message of the public event stream. It names no household."""

    type: Literal["slot_open", "order", "cancel", "call", "trade", "slot_close", "checkpoint", "final"]
    seq: int | None = None
    slot: int | None = None
    side: Side | None = None
    energy_wh: int | None = field(name="wh", default=None)
    price: int | None = None
    size: int | None = None


Notice = StreamMessage  # programs written against the first release know it by this name
