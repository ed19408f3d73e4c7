"""The verdict, the order book and the log, each alone and beside another library that does its job."""

import random
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from statistics import median
from uuid import uuid4

import verdict
from timing import STREET, Row, Scratch, in_turn, seconds

from wattledger.engine.inputs.prepare import prepare
from wattledger.engine.inputs.scenario import load_scenario
from wattledger.engine.markets.floor import Floor
from wattledger.engine.markets.mechanisms.cda import ContinuousDoubleAuction
from wattledger.engine.simulation import Simulation
from wattledger.ledger.codec import encode
from wattledger.ledger.events import Charges, Order, Verdict
from wattledger.ledger.writer import Writer
from wattledger.validators.permission import Match

BATCH, BATCHES = 1_000, 50


def verdicts(scratch: Scratch) -> Iterator[Row]:
    ours, theirs = verdict.measure()
    baseline, ratio = f"OpenDSS, warm, {theirs * 1e6:.0f} µs", theirs / ours
    yield Row(
        "One verdict, IEEE European LV",
        f"{ours * 1e6:.0f} µs",
        baseline,
        f"{ratio:.1f}× faster",
        "≥ 8×",
        ratio >= 8,
    )


class _Permissive:
    """A clerk with no feeder and no ledger behind it."""

    def write(self, event: object) -> None: ...

    def commit(self, changes: object) -> None: ...

    def ask(self, match: Match) -> Verdict:
        return Verdict(0, match.buyer, match.seller, match.energy_wh, match.energy_wh, Charges())


def _orders(depth: int, arrivals: int) -> tuple[list[Order], list[Order]]:
    """A book that does not cross, and then new traders' orders, of which a third do."""
    chance = random.Random(1)

    def order(number: int, crosses: bool) -> Order:
        buys = number % 2 == 0
        price = 200_000 + chance.randint(1, 1_000) * 100 * (1 if buys == crosses else -1)
        return Order(0, 0, str(number), 1, "buy" if buys else "sell", chance.randint(1, 500), price, 0, b"")

    return [order(n, False) for n in range(depth)], [order(depth + n, n % 3 == 0) for n in range(arrivals)]


def _our_book(depth: int, arrivals: int) -> tuple[float, int]:
    """Seconds for each arrival, and the energy that they trade."""
    resting, arriving = _orders(depth, arrivals)
    terms = prepare(load_scenario(STREET, ["feeder.homes=2", "run.slots=1"])).terms
    floor = Floor(0, 900, 0, terms, [order.trader for order in resting + arriving], _Permissive())
    market = ContinuousDoubleAuction(floor, None)
    for order in resting:
        market.submit(order)
    time_s = seconds(lambda: list(map(market.submit, arriving)))
    return time_s / arrivals, sum(trade.energy_wh for trade in floor.trades)


def _their_book(depth: int, arrivals: int) -> tuple[float, int]:
    from loguru import logger
    from order_matching.enums import Side
    from order_matching.matching_engine import MatchingEngine
    from order_matching.order import LimitOrder
    from order_matching.orders import Orders

    logger.remove()
    start, engine, traded = datetime(2026, 1, 1), MatchingEngine(seed=1), []
    resting, arriving = (
        [
            LimitOrder(
                side=Side.BUY if order.side == "buy" else Side.SELL,
                price=order.price_micro_per_kwh,
                size=order.energy_wh,
                timestamp=start + timedelta(seconds=int(order.trader)),
                order_id=order.trader,
                trader_id=order.trader,
            )
            for order in orders
        ]
        for orders in _orders(depth, arrivals)
    )

    def submit(orders: list) -> None:
        engine.place(orders=Orders(orders))
        traded.extend(trade.size for trade in engine.match(timestamp=orders[-1].timestamp).trades)

    submit(resting)
    return seconds(lambda: [submit([order]) for order in arriving]) / arrivals, round(sum(traded))


def book(scratch: Scratch) -> Iterator[Row]:
    theirs, their_wh = _their_book(10_000, 600)
    runs = {depth: [_our_book(depth, 600) for _ in range(9)] for depth in (1_000, 10_000, 100_000)}
    assert runs[10_000][0][1] == their_wh, "both books must make the same trades"
    shallow, ours, deep = (median(time_s for time_s, _ in each) for each in runs.values())
    baseline, ratio = f"`order-matching`, {1 / theirs:,.0f}/s", theirs / ours
    yield Row(
        "Order book, 10,000 resting",
        f"{1 / ours:,.0f}/s",
        baseline,
        f"{ratio:.0f}× faster",
        "≥ 100×",
        ratio >= 100,
    )
    baseline, ratio = f"1,000 resting, {1 / shallow:,.0f}/s", deep / shallow
    # The logarithm of the depth grows by 5/3.
    yield Row(
        "Order book, 100,000 resting",
        f"{1 / deep:,.0f}/s",
        baseline,
        f"{ratio:.2f}×",
        "≤ 1.67×",
        ratio <= 5 / 3,
    )


def append(scratch: Scratch) -> Iterator[Row]:
    """Both encode the same orders, and sync each batch to the disk."""
    from eventsourcing.persistence import StoredEvent
    from eventsourcing.sqlite import SQLiteApplicationRecorder, SQLiteDatastore

    chance = random.Random(1)
    orders = [
        Order(47, n * 900, f"LOAD{n % 100}", n, "buy", 250, 180_000, 9_000, chance.randbytes(64))
        for n in range(BATCH)
    ]
    inputs = prepare(load_scenario(STREET, ["feeder.homes=2", "run.slots=1"]))
    datastore, stream = SQLiteDatastore(str(scratch())), uuid4()
    recorder, versions = SQLiteApplicationRecorder(datastore), iter(range(10**9))
    recorder.create_table()

    def batches(store: Callable[[], object]) -> Callable[[], object]:
        return lambda: [store() for _ in range(BATCHES)]

    with Writer.create(scratch(), Simulation(inputs).operator.log, durable=True) as writer:
        ours, theirs = in_turn(
            batches(lambda: (writer.append(orders), writer.commit())),
            batches(
                lambda: recorder.insert_events(
                    [
                        StoredEvent(
                            originator_id=stream,
                            originator_version=next(versions),
                            topic="order",
                            state=encode(each),
                        )
                        for each in orders
                    ]
                )
            ),
        )
    datastore.close()
    count, ratio = BATCH * BATCHES, theirs / ours
    baseline = f"`eventsourcing`, {count / theirs:,.0f}/s"
    yield Row(
        "Append with Merkle tree",
        f"{count / ours:,.0f}/s",
        baseline,
        f"{ratio:.1f}× faster",
        "≥ 3×",
        ratio >= 3,
    )
