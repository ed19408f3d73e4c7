"""The live market as the service shows it."""

from itertools import groupby, islice

from ..engine.markets.session import Session
from ..ledger.clock import local_time, market_open_s, minute_of_day, slot_time
from ..ledger.events import Outlook, Side
from .forecasts import feeder_under
from .messages import Fill, Level, Market, OrderBook, Permission, Quote, Standing
from .refusals import Refusal
from .sequencer import Sequencer

BOOK_DEPTH = 50


def market(sequencer: Sequencer) -> Market:
    genesis, exchange, board = sequencer.genesis, sequencer.operator.exchange, sequencer.board
    calendar, now_s, session = genesis.calendar, sequencer.clock.now_s(), exchange.session
    slot, is_finished = session.floor.slot if session else None, sequencer.due_s() is None
    terms = session.floor.terms if session else exchange.terms
    feed_in, imports = terms.tariff.at(minute_of_day(calendar, slot or 0))
    left_s = max(market_open_s(calendar, exchange.next_slot) - now_s, 0) / sequencer.clock.speed
    closed = exchange.next_slot - (sequencer.open_session is not None)
    return Market(
        origin=genesis.origin,
        currency=genesis.currency,
        mechanism=terms.mechanism,
        state="open" if sequencer.open_session else "finished" if is_finished else "waiting",
        now=local_time(calendar, now_s).isoformat(timespec="seconds"),
        speed=sequencer.clock.speed,
        slot_s=calendar.slot_s,
        lead_s=calendar.lead_s,
        slot=slot,
        slot_start=slot_time(calendar, slot or 0).isoformat(),
        delivered_slots=max(min(int((now_s - calendar.start) // calendar.slot_s), closed), 0),
        changes_in_s=None if is_finished else round(left_s, 3),
        feed_in_price=feed_in,
        import_price=imports,
        size=board.size,
        sealed_size=board.sealed_size,
        final_size=board.final_size,
        quorum=sequencer.trust.quorum,
        witnesses=list(board.witnesses.values()),
    )


def book(sequencer: Sequencer) -> OrderBook:
    if (session := sequencer.open_session) is None:
        return OrderBook(None, [], [])

    def levels(side: Side) -> list[Level]:
        groups = groupby(session.market.book.side(side), lambda resting: resting.order.price_micro_per_kwh)
        sizes = ((price, [resting.remaining_wh for resting in group]) for price, group in groups)
        return [Level(price, sum(each), len(each)) for price, each in islice(sizes, BOOK_DEPTH)]

    return OrderBook(session.floor.slot, levels("buy"), levels("sell"))


def _session_with(sequencer: Sequencer, household: str) -> Session:
    if (session := sequencer.operator.exchange.session) is None:
        raise Refusal("slot-closed", "the first slot is not open yet")
    if household not in session.floor.positions:
        raise Refusal("not-found", f"{household} is no load of the feeder")
    return session


def permission(sequencer: Sequencer, household: str) -> Permission:
    floor = _session_with(sequencer, household).floor
    state = sequencer.operator.clerk.state
    if state is None:  # the validator starts with the slot's first order
        rows = (
            Outlook(name, each.demand_wh, 0, 0, each.reactive_var) for name, each in floor.positions.items()
        )
        state = feeder_under(sequencer.operator, floor.terms, rows)
    return Permission(floor.slot, household, state.may_inject(household), state.may_withdraw(household))


def standing(sequencer: Sequencer, household: str) -> Standing:
    session = _session_with(sequencer, household)
    if household not in session.accounts.positions:
        raise Refusal("not-found", f"{household} is no household in slot {session.floor.slot}")
    position, resting = session.floor.positions[household], session.market.book.get(household)
    fills, quote = [], None
    for trade in session.floor.trades:
        terms = trade.energy_wh, trade.price_micro_per_kwh
        if trade.buyer == household:
            fills.append(Fill(trade.bid, "buy", *terms, trade.buyer_charges_micro.total))
        elif trade.seller == household:
            fills.append(Fill(trade.ask, "sell", *terms, trade.seller_charges_micro.total))
    if resting and not session.closed:
        order = resting.order
        quote = Quote(order.id, order.side, resting.remaining_wh, order.price_micro_per_kwh)
    return Standing(
        slot=session.floor.slot,
        household=household,
        demand_wh=position.demand_wh,
        surplus_wh=position.surplus_wh,
        flexible_wh=position.flexible_wh,
        bought_wh=position.bought_wh,
        sold_wh=position.sold_wh,
        resting=quote,
        fills=fills,
    )
