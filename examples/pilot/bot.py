"""A trading bot for one household: it trades its forecast, and gives way on price as the slot runs out.

python bot.py http://127.0.0.1:8470 NAME KEY.pem trust.toml RECEIPTS_FOLDER
"""

import argparse
import time
from pathlib import Path

from wattledger.pilot import Client, Refusal, Unreachable

ROUNDS = 5
TICK = 1_000  # prices are in millionths of the currency per kWh


def quote(client: Client, receipts: Path) -> float | None:
    """Place or improve the order. Return the seconds to the next look, or None when the pilot is over."""
    market = client.market()
    if market.changes_in_s is None:
        return None
    slot_s = market.slot_s / market.speed
    pause_s = min(slot_s / ROUNDS, market.changes_in_s + 0.01)
    if market.state != "open":
        return pause_s

    standing, signal = client.standing(), client.signal()
    selling = standing.surplus_wh > 0
    left_wh = standing.surplus_wh - standing.sold_wh if selling else standing.demand_wh - standing.bought_wh
    if left_wh <= 0 or (selling and not signal.may_inject) or standing.sell_limit > standing.buy_limit:
        return pause_s

    # From a third of the way between its own limits to nine tenths. The rest is room for network charges.
    share = 0.9 - 0.57 * market.changes_in_s / slot_s
    concession = round((standing.buy_limit - standing.sell_limit) * share / TICK) * TICK
    price = standing.buy_limit - concession if selling else standing.sell_limit + concession
    if standing.resting is None or standing.resting.price != price:
        side = "sell" if selling else "buy"
        answer = client.order(side, left_wh, price, slot=standing.slot)
        # The receipt is the only proof that the operator took the order.
        (receipts / f"{answer.seq}.txt").write_bytes(answer.receipt.encode())
        print(
            f"slot {standing.slot}: {side} {left_wh} Wh at {price / 1e6:.3f}, event {answer.seq}", flush=True
        )
    return pause_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for word in ("url", "name", "key", "trust", "receipts"):
        parser.add_argument(word)
    given = parser.parse_args()
    (receipts := Path(given.receipts)).mkdir(exist_ok=True)
    with Client(given.url, given.key, given.name, trust=given.trust) as client:
        while True:
            try:
                pause_s = quote(client, receipts)
            except (Refusal, Unreachable) as error:
                print(error, flush=True)
                pause_s = 1.0
            if pause_s is None:
                return
            time.sleep(pause_s)


if __name__ == "__main__":
    main()
