import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wattledger.pilot.bridge.counting import PowerCounter, RegisterCounter, by_slot

MAX_W = 23_000
FAULTS = ("none", "lost", "repeated", "stale", "zero", "spike", "reset", "new meter", "retained", "restart")


def counted(start_wh, samples):
    counter = RegisterCounter(0, 0, 0, start_wh)
    return [piece for sample in samples for piece in counter.take(*sample, MAX_W)]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(10, 300), st.integers(0, 9_000), st.sampled_from(FAULTS)), max_size=30))
def test_a_register_counts_what_flowed_whatever_befalls_its_messages(steps):
    value_wh, time_s, flowed_wh, pieces = 5_000_000, 0, 0, []
    counter = RegisterCounter(0, 0, 0, value_wh)

    def flow(seconds, energy_wh, is_heard=True, is_live=True):
        nonlocal value_wh, time_s, flowed_wh
        value_wh, time_s, flowed_wh = value_wh + energy_wh, time_s + seconds, flowed_wh + energy_wh
        if is_heard:
            pieces.extend(counter.take(time_s, value_wh, MAX_W, is_live=is_live))

    for seconds, power_w, fault in steps:
        before_wh = value_wh
        flow(seconds, power_w * seconds // 3600, fault != "lost", fault != "retained")
        wrong = {"repeated": [value_wh], "stale": [before_wh], "zero": [0, 0, 0], "spike": [10**11]}
        for count, wrong_wh in enumerate(wrong.get(fault, ())):
            pieces += counter.take(time_s + count + (fault != "repeated"), wrong_wh, MAX_W)
        if fault in ("reset", "new meter"):
            value_wh = 0 if fault == "reset" else value_wh + 10**9
            flow(10, 7 if fault == "reset" else 0)
            flow(10, 3)
            flow(
                86_400, 5_000
            )  # a register that has hardly begun could not be told from one that was reset again
        if fault == "restart":
            counter = msgspec.json.decode(msgspec.json.encode(counter), type=RegisterCounter)
    flow(10, 1)
    parts = [wh for each in pieces for _, wh in by_slot(each.start_s, each.end_s, each.energy_wh, 900)]
    assert sum(parts) == flowed_wh
    assert min(parts) >= 0


@pytest.mark.parametrize(
    ("samples", "expected"),
    [
        ([(10, 900_010), (20, 900_011), (30, 900_012)], [(0, 10, 10), (10, 20, 1), (20, 30, 1)]),
        ([(10, 899_990), (20, 899_995), (30, 900_004)], [(0, 30, 4)]),  # old messages, sent again in order
        ([(3_000, 900_000), (3_010, 902_000), (3_020, 902_005)], [(0, 3_010, 2_000), (3_010, 3_020, 5)]),
        ([(10, 901_000), (20, 902_000), (30, 903_000)], []),  # Wh that were declared as kWh
        ([(9_000, 400_000), (9_010, 400_005)], [(0, 9_000, None), (9_000, 9_010, 5)]),
    ],
)
def test_odd_registers_give_the_energy_that_can_be_known(samples, expected):
    assert [piece[:3] for piece in counted(900_000, samples) if piece.energy_wh != 0] == expected


def test_power_keeps_its_fractions_and_does_not_bridge_a_silence():
    counter = PowerCounter(0, 0, 100, [0, 0])
    pieces = [
        piece for second in range(1, 3_602) for piece in counter.take(second, 100, MAX_W, is_signed=True)
    ]
    assert sum(piece.energy_wh for piece in pieces) == 100
    assert "check its unit" in counter.take(3_700, 100_000, MAX_W, is_signed=True)[0].remark
    assert counter.take(5_000, 100, MAX_W, is_signed=True)[0][:3] == (3_601, 5_000, None)
