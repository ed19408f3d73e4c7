"""Traders on the symmetric schedule of Smith (1962) and Cliff (1997): 11 a side, equilibrium at 2.00."""

import numpy as np
import pytest
from forger import events_of
from scenarios import small_ledger, small_scenario
from scipy import stats

from wattledger.engine.households.household import Intent
from wattledger.engine.scenario.prepare import prepare
from wattledger.engine.scenario.scenario_file import load_scenario
from wattledger.engine.simulation.loop import Simulation
from wattledger.ledger.events import Order, Outlook

LIMITS = [750_000 + 250_000 * step for step in range(11)]
MOST_SURPLUS = sum(max(value - cost, 0) for value, cost in zip(LIMITS[::-1], LIMITS, strict=True))


def trading_days(folder, strategy, seed):
    """The allocative efficiency and Smith's alpha of ten periods, through the real loop and rules."""
    overrides = {
        "feeder.homes": 22,
        "tariff": {"feed_in_per_kwh": 0.0, "import_per_kwh": 4.0},
        "market": {
            "strategy": strategy,
            "charge_reserve": 0.0,
            "tick_per_kwh": 0.01,
            "arrivals_per_trader": 20,
        },
        "run.seed": seed,
    }
    simulation = Simulation(prepare(load_scenario(small_scenario(folder), overrides | {"run.slots": 10})))
    names = [home.name for home in simulation.neighbourhood.homes]
    limit = dict(zip(names, LIMITS * 2, strict=True))
    sides = dict(zip(names, ["buy"] * 11 + ["sell"] * 11, strict=True))
    outlooks = [
        Outlook(name, 100 * (side == "buy"), 100 * (side == "sell"), 0, 0) for name, side in sides.items()
    ]
    intents = {name: Intent(side, 100, limit[name]) for name, side in sides.items()}
    simulation.neighbourhood.plan = lambda slot: (outlooks, intents)
    for _ in range(10):
        simulation.run_slot()
        trades = simulation.operator.session.slot_state.trades
        prices = np.array([trade.price_micro_per_kwh for trade in trades])
        assert all(limit[t.seller] <= t.price_micro_per_kwh <= limit[t.buyer] for t in trades)
        surplus = sum(limit[trade.buyer] - limit[trade.seller] for trade in trades)
        yield surplus / MOST_SURPLUS, np.sqrt(np.mean((prices / 2e6 - 1) ** 2))


def test_zip_prices_converge_efficiently_and_zero_intelligence_ones_do_not_converge(tmp_path):
    zip_days, zi_days = (
        np.array([list(trading_days(tmp_path, name, seed)) for seed in range(5)]) for name in ("zip", "zi")
    )
    (efficiency, alpha), (zi_efficiency, zi_alpha) = zip_days.mean(axis=0).T, zi_days.mean(axis=0).T
    # The figures of docs/research/explanations/market.md, in per cent.
    assert (round(100 * efficiency.mean()), efficiency[-5:].min()) == (98, 1)
    assert (round(100 * alpha[0]), round(100 * alpha[-1])) == (12, 1)
    assert (round(100 * zi_efficiency.mean()), round(100 * zi_alpha.mean())) == (94, 19)
    assert round(100 * zi_alpha[-1]) == 21


@pytest.mark.parametrize("seed", [1, 2])
def test_the_gaps_between_orders_in_the_ledger_are_exponential(tmp_path, seed):
    """At night nothing trades, and a zero-intelligence trader sends a new quote at every arrival."""
    night = {"run.start": "2026-01-01T00:00", "run.slots": 16, "run.seed": seed}
    ledger = small_ledger(tmp_path, night | {"market.strategy": "zi", "market.tick_per_kwh": 1e-6})
    orders = [event for event in events_of(ledger) if isinstance(event, Order)]
    gaps_ms = np.diff([order.slot * 900_000 + order.at_ms for order in orders])
    mean_ms = 900_000 / (12 * 10)
    assert stats.kstest(gaps_ms, "expon", args=(0, mean_ms)).pvalue > 0.01
    assert stats.kstest(gaps_ms, "uniform", args=(0, 2 * mean_ms)).pvalue < 1e-6
    assert stats.chisquare(np.unique([order.trader for order in orders], return_counts=True)[1]).pvalue > 0.01
