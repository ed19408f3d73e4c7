"""A plugin's mechanism in the live service."""

from contextlib import closing

import pytest
from live_pilot import found

from wattledger import InputError, audit
from wattledger.ledger.events import Trade
from wattledger.pilot.errors import RequestRejected
from wattledger.pilot.operator.sequencer import Sequencer

COUNTING = """
from wattledger import MarketDesign


class Counting(MarketDesign):
    seen = 0

    def on_order(self, market, order):
        self.seen += 1 + 0 // (order.energy_wh - 13)

    def on_close(self, market):
        market.clear([*market.orders("buy"), *market.orders("sell")], lambda fills: 130_000 + self.seen)


MECHANISMS = {"counting": Counting}
"""


def test_it_keeps_its_state_across_a_restart_and_a_fault_spoils_nothing(run, tmp_path):
    (plugin := tmp_path / "counting.py").write_text(COUNTING)
    folder = found(tmp_path / "pilot", overrides={"run.plugins": str(plugin), "market.mechanism": "counting"})
    with pytest.raises(InputError, match="give it with --plugin"):
        Sequencer(folder.path, speed=1e-9)
    pilot = run(folder, plugins=[plugin])
    pilot.client(pilot.seller).order("sell", 100, 120_000)
    with pytest.raises(RequestRejected):
        pilot.client(pilot.buyer).order("buy", 13, 150_000)
    pilot.close()
    pilot.start()
    pilot.client(pilot.buyer).order("buy", 20, 150_000)
    pilot.go_to(1)
    assert [(each.energy_wh, each.price_micro_per_kwh) for each in pilot.events(Trade)] == [(20, 130_002)]
    assert audit(folder.ledger, plugins=[plugin], jobs=1).findings == []
    with closing(pilot.witness()) as node, pytest.raises(InputError, match="takes nothing on trust"):
        pilot.catch_up(node)
    with closing(pilot.witness(plugins=[plugin])) as node:
        pilot.catch_up(node)
    assert node.cosigned_size == pilot.anyone.market().size
