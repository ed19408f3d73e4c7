"""Every sensitivity against central differences of the AC solution."""

import numpy as np
import pytest

from wattledger.validators import read_feeder
from wattledger.validators.grid import network as network_module
from wattledger.validators.grid import sensitivities
from wattledger.validators.grid.network import Network

STEP = 2.0


@pytest.fixture
def point(script, monkeypatch):
    monkeypatch.setattr(network_module, "TOLERANCE_V", 1e-10)
    more = """
        New Load.Motor bus1=c phases=3 conn=delta kv=0.4 kw=9 pf=0.8
        New Line.DE bus1=d bus2=e linecode=thin length=300 units=m"""
    network = Network(read_feeder(script(more)))
    power = np.array([1000, 4000 + 900j, 3000 + 1000j, -7000, -2000 + 300j, 5000, 6000 + 2000j, 9000 + 5000j])

    def slope(read, injected):
        up, down = (read(network.solve(power - sign * STEP * injected)) for sign in (1, -1))
        return (up - down) / (2 * STEP)

    return network, network.solve(power), slope


@pytest.mark.parametrize("unit", [1, 1j])
def test_voltage_sensitivities(point, unit):
    network, flow, slope = point
    expected = np.array([slope(lambda f: np.abs(f.volts[:12]), unit * row) for row in np.eye(8)]).T
    assert sensitivities.voltage_sensitivities(network, flow, reactive=unit == 1j) == pytest.approx(
        expected, abs=1e-8
    )
    pattern = np.arange(8.0)
    assert sensitivities.voltage_changes(network, flow, unit * pattern) == pytest.approx(
        expected @ pattern, abs=1e-7
    )


def test_shift_and_transfer_factors(point):
    network, flow, slope = point
    shifts = np.array([slope(lambda f: network.line_power_va(f).real, row) for row in np.eye(8)])
    for load in range(8):
        assert sensitivities.shift_factors(network, flow, load) == pytest.approx(shifts[load], abs=1e-6)
    assert sensitivities.transfer_factors(network, flow, 3, 6) == pytest.approx(
        shifts[3] - shifts[6], abs=1e-6
    )


def test_loss_sensitivities_and_the_bilateral_exchange_coefficient(point):
    network, flow, slope = point
    expected = [slope(network.losses_w, row) for row in np.eye(8)]
    assert sensitivities.loss_sensitivities(network, flow) == pytest.approx(expected, abs=1e-5)
    coefficient = sensitivities.bilateral_exchange_coefficient(network, flow, 3, 5)
    assert coefficient == pytest.approx(slope(network.losses_w, np.eye(8)[3] - np.eye(8)[5]), abs=1e-5)
    assert coefficient > 0.05


def test_the_sensitivity_of_every_limit(point):
    network, flow, slope = point
    expected = np.array([slope(network.limit_rows.read, row) for row in np.eye(8)]).T
    found = sensitivities.limit_sensitivities(network, flow, np.arange(len(expected)))
    assert found == pytest.approx(expected, abs=1e-7)


def test_a_limits_weights_are_the_same_from_the_dense_gain_as_from_the_factors(point):
    network, flow, _ = point
    limit_rows = network.limit_rows
    rows = np.arange(len(limit_rows.limit))
    solved = network.circuit.pull_back(limit_rows.node_weights(flow, rows))
    assert limit_rows.port_weights(flow, rows) == pytest.approx(solved, abs=1e-9)
