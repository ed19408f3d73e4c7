from datetime import UTC, datetime
from fractions import Fraction
from itertools import accumulate

from hypothesis import given
from hypothesis import strategies as st

START_S = 1_716_163_200
# Minutes of gap before an interval, its minutes, and its net energy in hundredths of a Wh.
INTERVALS = st.lists(
    st.tuples(st.sampled_from([0, 0, 0, 20]), st.sampled_from([5, 15, 30, 60]), st.integers(-(10**6), 10**6)),
    min_size=2,
    max_size=40,
)
SLOTS_S = st.sampled_from([60, 420, 900, 1800, 7200])


def spans(intervals):
    ends = accumulate(60 * (gap + minutes) for gap, minutes, _ in intervals)
    return [
        (START_S + end - 60 * each[1], START_S + end, each[2])
        for end, each in zip(ends, intervals, strict=True)
    ]


def lines(intervals):
    def iso(seconds):
        return datetime.fromtimestamp(seconds, UTC).isoformat()

    return [f"{iso(start)},{iso(end)},{net / 100:.2f}" for start, end, net in spans(intervals)]


@given(INTERVALS, SLOTS_S)
def test_resampling_keeps_the_totals_and_stays_within_a_wh_of_exact(read, intervals, slot_s):
    (meter,) = read("start,end,net_wh", *lines(intervals), values="interval").meters
    count = (meter.end_s - START_S) // slot_s + 1
    slots = meter.resample(START_S, slot_s, count)
    assert slots.import_wh.sum() == meter.import_wh == (sum(max(n, 0) for *_, n in intervals) + 50) // 100
    assert slots.export_wh.sum() == meter.export_wh == (sum(max(-n, 0) for *_, n in intervals) + 50) // 100
    assert min(slots.import_wh.min(), slots.export_wh.min()) >= 0
    for slot in range(0, count, 1 + count // 10):
        first = START_S + slot * slot_s
        shares = [
            (max(min(e, first + slot_s) - max(s, first), 0), e - s, net) for s, e, net in spans(intervals)
        ]
        exact = sum(Fraction(inside * max(net, 0), 100 * length) for inside, length, net in shares)
        assert abs(int(slots.import_wh[slot]) - exact) <= 1
        assert slots.missing[slot] == (sum(inside for inside, _, _ in shares) < slot_s)


@given(INTERVALS, SLOTS_S, st.integers(0, 30))
def test_windows_side_by_side_equal_one_window(read, intervals, slot_s, cut):
    (meter,) = read("start,end,net_wh", *lines(intervals), values="interval").meters
    left, right = (
        meter.resample(START_S, slot_s, cut),
        meter.resample(START_S + cut * slot_s, slot_s, 30 - cut),
    )
    assert [*left.load_wh, *right.load_wh] == meter.resample(START_S, slot_s, 30).load_wh.tolist()


@given(INTERVALS, st.randoms())
def test_order_and_exact_duplicates_change_nothing(totals, intervals, rng):
    rows = lines(intervals)
    shuffled = rows + rng.sample(rows, 2)
    rng.shuffle(shuffled)
    header = "start,end,net_wh"
    assert totals(header, *shuffled, values="interval") == totals(header, *rows, values="interval")


@given(st.lists(st.integers(0, 3000), min_size=6, max_size=60), st.sets(st.integers(2, 58), max_size=5))
def test_drop_outs_do_not_change_a_registers_total(totals, steps_wh, dropped):
    register = list(accumulate(steps_wh, initial=7_000_000))
    rows = [
        f"{START_S + 1800 * n},{0 if n in dropped and n < len(steps_wh) else wh}"
        for n, wh in enumerate(register)
    ]
    assert totals("time,import_wh", *rows, values="cumulative")["home"][1] == sum(steps_wh)
