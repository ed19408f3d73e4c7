"""Looking into a ledger: its events, and its order book at an instant."""

from collections.abc import Collection, Iterator

from msgspec import Raw, Struct
from threadpoolctl import threadpool_limits

from ..ledger.clock import Time, instant_s, local_time, market_open_s, slot_time, slots_between
from ..ledger.codec import EVENT_TYPES, UnknownEvent, decode_event, type_name
from ..ledger.errors import InputError, IntegrityError
from ..ledger.events import Call, Cancel, Event, Order, Side, SlotClose
from ..ledger.reader import FilePath, Ledger
from .divergence import parties
from .history import History
from .narration import Narrator


class Entry(Struct, frozen=True):
    """`event` is the stored JSON, or None if that cannot be read."""

    seq: int
    time: str
    type: str
    text: str
    event: Raw | None


class Quote(Struct, frozen=True):
    seq: int
    trader: str
    remaining_wh: int
    price_micro_per_kwh: int
    max_charge_micro_per_kwh: int
    since: str
    permitted: bool  # the validator's may-inject signal for an ask, and may-withdraw for a bid


class OrderBook(Struct, frozen=True):
    """Each side has its best order first."""

    time: str
    slot_start: str
    currency: str
    bids: list[Quote]
    asks: list[Quote]


def log(
    ledger: FilePath,
    start: Time | None = None,
    end: Time | None = None,
    *,
    types: Collection[str] = (),
    member: str | None = None,
    after: int = -1,
) -> Iterator[Entry]:
    """The events as they are stored, unchecked, so that a ledger that fails its audit can be looked into."""
    if unknown := [name for name in types if name not in EVENT_TYPES]:
        raise InputError(f"there is no event type {unknown[0]!r}; use {', '.join(sorted(EVENT_TYPES))}")
    with Ledger(ledger) as opened:
        narrator, calendar = Narrator(opened.genesis), opened.genesis.calendar
        first, stop = 0, opened.size
        if start is not None or end is not None:
            slots = slots_between(calendar, opened.slots, start, end)
            first, stop = opened.span(slots[0]).start, opened.span(slots[-1]).stop
        first, moment = max(first, after + 1), (0, 0)
        while batch := opened.bodies(first, stop, limit=1_000):
            first = batch[-1][0] + 1
            for seq, body in batch:
                try:
                    event = decode_event(body)
                except (IntegrityError, UnknownEvent) as error:
                    yield Entry(seq, "", "unreadable", str(error), None)
                    continue
                moment = _moment(event, moment, calendar.slot_s * 1000)
                if (not types or type_name(event) in types) and (member is None or _concerns(event, member)):
                    yield Entry(
                        seq, narrator.clock(*moment), type_name(event), narrator.describe(event), Raw(body)
                    )


def _moment(event: Event, last: tuple[int, int], slot_ms: int) -> tuple[int, int]:
    """The slot and the milliseconds into it. An event without a stamp takes that of the one before it."""
    if isinstance(event, Order | Cancel | Call):
        return event.slot, event.at_ms
    if isinstance(event, SlotClose):
        return event.slot, slot_ms
    return max(last, (getattr(event, "slot", 0), 0))


def _concerns(event: Event, member: str) -> bool:
    names = *parties(event), getattr(event, "meter", "")
    return member.casefold() in (name.casefold() for name in names)


def book(ledger: FilePath, at: Time) -> OrderBook:
    """The resting orders after every event stamped up to and including `at`."""
    with History(ledger) as history, threadpool_limits(1):
        calendar = history.calendar
        time_s = instant_s(calendar, at)
        slot, at_ms = divmod(round((time_s - market_open_s(calendar, 0)) * 1000), calendar.slot_s * 1000)
        if slot not in history.slots:
            span = (
                local_time(calendar, market_open_s(calendar, n))
                for n in (history.slots.start, history.slots.stop)
            )
            raise InputError(
                f"no market is open at {at}; they run from {' to '.join(t.isoformat() for t in span)}"
            )
        if history.genesis.kind == "imported":
            raise InputError("an imported ledger has no order book; `wattledger log` lists what it holds")

        def is_later(seq: int, event: Event | None) -> bool:
            return event is None or isinstance(event, SlotClose) or getattr(event, "at_ms", 0) > at_ms

        record, narrator = history.record(slot, physics=True, stop_before=is_later), Narrator(history.genesis)
        history.check()
        numbers = {(order.trader, order.id): seq for seq, order in record.own(Order)}

        def quotes(side: Side) -> Iterator[Quote]:
            for resting in record.session.market.book.side(side):
                order, state = resting.order, record.state
                assert state is not None
                yield Quote(
                    numbers[order.trader, order.id],
                    order.trader,
                    resting.remaining_wh,
                    order.price_micro_per_kwh,
                    order.max_charge_micro_per_kwh,
                    narrator.clock(slot, order.at_ms),
                    state.may_withdraw(order.trader) if side == "buy" else state.may_inject(order.trader),
                )

        time, slot_start = narrator.clock(slot, at_ms), slot_time(calendar, slot).isoformat()
        return OrderBook(
            time, slot_start, history.genesis.currency, list(quotes("buy")), list(quotes("sell"))
        )
