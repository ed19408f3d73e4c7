"""The command that trades in a pilot."""

from pathlib import Path
from typing import Any

import click

from ... import live, options
from ...terminal import print_json, say

_COUNT = click.IntRange(0, 2**53 - 1)
_WH = click.IntRange(1, 10**8)


@click.command()
@live.connection
@live.name
@click.option("--buy", type=_WH, metavar="WH", help="Bid for this much energy.")
@click.option("--sell", type=_WH, metavar="WH", help="Offer this much energy.")
@click.option("--cancel", is_flag=True, help="Withdraw the resting order.")
@click.option("--price", type=live.Amount(), help="The price per kWh, such as 0.18.")
@click.option(
    "--end-price",
    type=live.Amount(),
    help="The price of the last Wh, if the mechanism takes a price that changes along the order.",
)
@click.option(
    "--max-charge",
    type=live.Amount(),
    help="The most to pay in network charges per kWh. [default: the gap between --price and the retailer's price]",
)
@click.option(
    "--slot", type=_COUNT, metavar="N", help="The slot that the order is for. [default: the open one]"
)
@click.option(
    "--id",
    type=_COUNT,
    metavar="N",
    help="The order's number. Sent again with the same --slot and --id, it counts once. [default: from the clock]",
)
@click.option("--receipt", type=options.PATH, metavar="FILE", help="Save the operator's receipt here.")
@options.as_json
def order(url: str, key: Path, trust: Path | None, ca: Path | None, name: str, **given: Any) -> None:
    """Sign an order and send it to a pilot.

    It replaces your resting order, and says what has traded so far. The receipt is printed, unless --receipt
    names a file for it.
    """
    from msgspec.structs import asdict

    from ....ledger.errors import InputError
    from ....ledger.files import new_file, refuse_existing
    from ....pilot.client.order_outcome import outcome_of

    _check(given)
    if given["receipt"]:
        refuse_existing(given["receipt"])
    with live.connect(url, key, trust, ca, name) as client:
        turn = {"slot": given["slot"], "id": given["id"]}
        answer = (
            client.cancel(**turn)
            if given["cancel"]
            else client.order(*_terms(given), **_limits(given), **turn)
        )
        outcome = None if given["cancel"] else outcome_of(client, answer)
    if given["receipt"]:
        try:
            with new_file(given["receipt"]) as draft:
                draft.write_bytes(answer.receipt.encode())
        except (InputError, OSError) as error:
            click.echo(answer.receipt.encode(), nl=False)
            raise InputError(f"it was taken, but its receipt is only printed: {error}") from None
    if given["as_json"]:
        return print_json(asdict(answer) | {"outcome": outcome})
    verb = "Was already taken" if answer.repeated else "Taken"
    say(f"{verb} as event {answer.seq}.", "green", err=not given["receipt"])
    if outcome:
        say(outcome.in_words(), err=not given["receipt"])
    if not given["receipt"]:
        click.echo(answer.receipt.encode(), nl=False)


def _check(given: dict[str, Any]) -> None:
    if sum(bool(given[word]) for word in ("buy", "sell", "cancel")) != 1:
        raise click.UsageError("give one of --buy, --sell and --cancel")
    if given["cancel"] == (given["price"] is not None):
        raise click.UsageError("--buy and --sell need a --price, and --cancel takes none")
    if given["id"] is not None and not given["cancel"] and given["max_charge"] is None:
        raise click.UsageError("with --id, give --max-charge too: its default follows the slot's tariff")


def _terms(given: dict[str, Any]) -> tuple[Any, int, int]:
    return "buy" if given["buy"] else "sell", given["buy"] or given["sell"], given["price"]


def _limits(given: dict[str, Any]) -> dict[str, Any]:
    return {"max_charge_micro_per_kwh": given["max_charge"], "end_price_micro_per_kwh": given["end_price"]}


COMMANDS = [order]
