"""The reference day: running it beside signing its orders, and auditing it beside checking their signatures."""

from collections.abc import Iterator
from statistics import median

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from public_data import REFERENCE_DAY
from timing import Row, Scratch, command, in_turn, one_core

from wattledger.engine import run
from wattledger.engine.simulation.members import member_key
from wattledger.ledger.crypto.keys import public_key
from wattledger.ledger.crypto.statements import Signed, signer, statement
from wattledger.ledger.events import Order
from wattledger.ledger.store.reader import Ledger
from wattledger.replay import audit


def day(scratch: Scratch) -> Iterator[Row]:
    summary = run(REFERENCE_DAY, path := scratch())
    with Ledger(path) as ledger:
        signed = [event for _, event in ledger.events() if isinstance(event, Signed)]
    keys = {name: member_key(1, name) for name in map(signer, signed)}
    public = {name: Ed25519PublicKey.from_public_bytes(public_key(key)) for name, key in keys.items()}
    orders = [
        (keys[each.trader], statement(summary.origin, each)) for each in signed if isinstance(each, Order)
    ]
    claims = [(public[signer(each)], each.sig, statement(summary.origin, each)) for each in signed]

    def sign_orders() -> list[bytes]:
        return [key.sign(text) for key, text in orders]

    ours, theirs = in_turn(lambda: run(REFERENCE_DAY, scratch()), sign_orders)
    signing = f"signing its {len(orders):,} orders, {theirs:.2f} s"
    yield Row(
        "Reference day, in process, two cores",
        f"{ours:.2f} s",
        signing,
        f"{ours / theirs:.1f}×",
        "≤ 4×",
        ours <= 4 * theirs,
    )

    with one_core():
        ours, theirs = in_turn(lambda: run(REFERENCE_DAY, scratch()), sign_orders)
    yield Row(
        "The same, held to one core",
        f"{ours:.2f} s",
        f"{theirs:.2f} s",
        f"{ours / theirs:.1f}×",
        "≤ 4×",
        ours <= 4 * theirs,
    )

    with one_core():
        ours, theirs = in_turn(
            lambda: run(REFERENCE_DAY, scratch(), overrides={"market.mechanism": "uniform"}),
            lambda: run(REFERENCE_DAY, scratch()),
        )
    times = f"{ours:.2f} s", f"`cda`, {theirs:.2f} s", f"{ours / theirs:.2f}×"
    yield Row("The day under `uniform`, one core", *times, "≤ 1.5×", ours <= 1.5 * theirs)

    with one_core():
        careful = {"feeder.delivery_margin": 0.3}
        ours, theirs = in_turn(
            lambda: run(REFERENCE_DAY, scratch(), overrides=careful), lambda: run(REFERENCE_DAY, scratch())
        )
    yield Row(
        "The same, with a delivery margin of 0.3",
        f"{ours:.2f} s",
        f"without, {theirs:.2f} s",
        f"{ours / theirs:.1f}×",
        "≤ 2×",
        ours <= 2 * theirs,
    )

    def audited() -> None:
        assert audit(path, jobs=2).ok

    ours, theirs = in_turn(audited, lambda: [key.verify(sig, text) for key, sig, text in claims])
    checking = f"verifying its {len(claims):,} signatures on one, {theirs:.2f} s"
    ratio = ours / theirs
    yield Row(
        "Its full audit on two cores", f"{ours:.2f} s", checking, f"{ratio:.2f}×", "≤ 1.5×", ratio <= 1.5
    )
    size = path.stat().st_size
    yield Row("Its ledger", f"{size / 1e6:.2f} MB", "", f"{size / len(orders):.0f} bytes an order", "", True)


def commands(scratch: Scratch) -> Iterator[Row]:
    paths = [scratch() for _ in range(5)]
    for work, runs, most_s, most_mb in (
        ("Reference day, whole command", [("run", REFERENCE_DAY, "--out", path) for path in paths], 2.5, 200),
        ("Its audit, whole command", [("audit", path) for path in paths], 5, 300),
        ("`wattledger --help`", [("--help",)] * 9, 0.2, 200),
    ):
        times, peaks = zip(*(command(*words) for words in runs), strict=True)
        wall_s, peak_mb = median(times), max(peaks)
        target = f"< {most_s} s" + f", {most_mb} MB" * (most_s > 1)
        yield Row(
            work, f"{wall_s:.2f} s, {peak_mb:.0f} MB", "", "", target, wall_s < most_s and peak_mb < most_mb
        )
