"""Looking into a ledger: its events, and its order book at an instant."""

from collections.abc import Collection, Iterator

from msgspec import Raw, Struct
from msgspec.structs import asdict
from threadpoolctl import threadpool_limits

from ...engine.markets.book import Resting
from ...engine.markets.mechanisms.dnut import DynamicTariffMarket
from ...ledger.clock import Time, instant_s, local_time, market_open_s, slot_time, slots_between
from ...ledger.errors import InputError, IntegrityError
from ...ledger.events import Call, Cancel, Event, Order, Side, SlotClose
from ...ledger.events.codec import EVENT_TYPES, UnknownEvent, decode_event, type_name
from ...ledger.store.reader import FilePath, Ledger
from ...readers.assignment import Directory
from ..history import History
from ..mismatches import parties
from ..rerun import SlotRecord
from .narration import Narrator


class LogEntry(Struct, frozen=True):
    """`event` is the stored JSON, or None if that cannot be read."""

    seq: int
    time: str
    type: str
    text: str
    event: Raw | None


class BookEntry(Struct, frozen=True):
    seq: int
    trader: str
    remaining_wh: int
    price_micro_per_kwh: int
    max_charge_micro_per_kwh: int
    since: str
    permitted: bool  # the validator's may-inject signal for an ask, and may-withdraw for a bid


class TariffedBookEntry(BookEntry, frozen=True):
    """A quote as one trader sees it. The price after tariff is what that trader would pay or get."""

    after_tariff_micro_per_kwh: int
    current_micro_per_kwh: int
    voltage_micro_per_kwh: int
    loss_micro_per_kwh: int


class BookSnapshot(Struct, frozen=True, omit_defaults=True):
    """Each side has its best order first. With a `trader`, that is the best for it after tariffs."""

    time: str
    slot_start: str
    currency: str
    bids: list[BookEntry]
    asks: list[BookEntry]
    trader: str | None = None


def log(
    ledger: FilePath,
    start: Time | None = None,
    end: Time | None = None,
    *,
    types: Collection[str] = (),
    member: str | None = None,
    after: int = -1,
) -> Iterator[LogEntry]:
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
                    yield LogEntry(seq, "", "unreadable", str(error), None)
                    continue
                moment = _moment(event, moment, calendar.slot_s * 1000)
                if (not types or type_name(event) in types) and (member is None or _concerns(event, member)):
                    yield LogEntry(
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


def book(ledger: FilePath, at: Time, *, trader: str | None = None) -> BookSnapshot:
    """The resting orders after every event stamped up to and including `at`.

    With `trader`, in a `dnut` market, they are the others' orders as that household sees them after tariffs.
    """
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
        view = _View(record, narrator)
        if trader is None:
            bids, asks = view.quotes("buy"), view.quotes("sell")
        else:
            households = Directory(list(record.session.accounts.positions))
            trader = households.find(trader, "--trader", "household in this slot")
            bids, asks = view.offers(trader, "sell"), view.offers(trader, "buy")
        time, slot_start = narrator.clock(slot, at_ms), slot_time(calendar, slot).isoformat()
        return BookSnapshot(time, slot_start, history.genesis.currency, bids, asks, trader)


class _View:
    def __init__(self, record: SlotRecord, narrator: Narrator) -> None:
        self._record, self._narrator = record, narrator
        self._numbers = {(order.trader, order.id): seq for seq, order in record.own(Order)}

    def quotes(self, side: Side) -> list[BookEntry]:
        return list(map(self._quote, self._record.session.market.book.side(side)))

    def offers(self, trader: str, side: Side) -> list[BookEntry]:
        """A tariff that is not in the ledger yet is worked out as the validator would."""
        session, state = self._record.session, self._record.state
        if not isinstance(session.market, DynamicTariffMarket):
            raise InputError(
                f"--trader: under {session.slot_state.terms.mechanism} every trader sees the same book; "
                "only dnut has a tariff for each pair"
            )
        offers = session.market.offers(trader, side, lambda question: question.answer(state)) if state else []
        return [
            TariffedBookEntry(
                **asdict(self._quote(resting)),
                after_tariff_micro_per_kwh=price,
                current_micro_per_kwh=tariff.congestion,
                voltage_micro_per_kwh=tariff.voltage,
                loss_micro_per_kwh=tariff.loss,
            )
            for price, tariff, resting in offers
        ]

    def _quote(self, resting: Resting) -> BookEntry:
        order, state = resting.order, self._record.state
        assert state is not None
        return BookEntry(
            self._numbers[order.trader, order.id],
            order.trader,
            resting.remaining_wh,
            order.price_micro_per_kwh,
            order.max_charge_micro_per_kwh,
            self._narrator.clock(order.slot, order.at_ms),
            state.may_withdraw(order.trader) if order.side == "buy" else state.may_inject(order.trader),
        )
