"""Commands that look into a ledger."""

from itertools import islice
from pathlib import Path

import click

from ... import options
from ...terminal import print_json, print_table, say

_EVENT = click.IntRange(0, 2**53)


@click.command()
@options.ledger
@click.argument("event", type=_EVENT, required=False)
@click.option(
    "--at", metavar="TIME", help="For a community: explain the slot of this time, in place of EVENT."
)
@options.trust
@options.checkpoint
def explain(
    ledger: Path, event: int | None, at: str | None, trust: Path | None, checkpoint: Path | None
) -> None:
    """Tell the story of a trade, an order or a community's day.

    EVENT is an event's number, as `wattledger log` shows it.
    """
    from ....replay import explain
    from ....replay.inspect.explain import BREACH
    from ....replay.left_unchecked import ONE_SLOT, left_unchecked

    story = explain(ledger, event, at=at, trust=trust, checkpoint=checkpoint).rstrip("\n")
    say(story)
    say(left_unchecked(ledger, None, None, trust, checkpoint, ONE_SLOT), err=True)
    if story.rpartition("\n")[2].startswith(BREACH):
        raise click.exceptions.Exit(1)


@click.command()
@options.ledger
@click.option(
    "--at", required=True, metavar="TIME", help="ISO time; in the ledger's time zone if it has no offset."
)
@click.option(
    "--trader", metavar="NAME", help="Under dnut: show the prices after this household's network tariffs."
)
@options.trust
@options.checkpoint
@options.as_json
def book(
    ledger: Path, at: str, trader: str | None, trust: Path | None, checkpoint: Path | None, as_json: bool
) -> None:
    """Show the order book at an instant."""
    from ....replay import book
    from ....replay.left_unchecked import ONE_SLOT, left_unchecked
    from ....writers.figures import money

    shown = book(ledger, at, trader=trader, trust=trust, checkpoint=checkpoint)
    say(left_unchecked(ledger, None, None, trust, checkpoint, ONE_SLOT), err=True)
    if as_json:
        return print_json(shown)
    say(f"Order book at {shown.time}, for the slot of {shown.slot_start}")
    prices = ["price", "max_charge"]
    if shown.trader:
        say(f"As {shown.trader} sees it: the tariff's three parts are added to an ask, and taken off a bid.")
        prices = ["price", "current", "voltage", "loss", "after_tariff"]
    headings = [f"{price.replace('_', ' ')}\n{shown.currency}/kWh" for price in prices]
    for title, signal, quotes in (("Asks", "may inject", shown.asks), ("Bids", "may withdraw", shown.bids)):
        say(f"\n{title}, best first" if quotes else f"\nNo {title.lower()}")
        rows = [
            (
                *(quote.seq, quote.trader, quote.remaining_wh),
                *(money(getattr(quote, f"{price}_micro_per_kwh"), 4) for price in prices),
                *(quote.since[11:19], "yes" if quote.permitted else "no"),
            )
            for quote in quotes
        ]
        if rows:
            print_table(["event", "trader", "left\nWh", *headings, "since", signal], rows)


@click.command()
@options.ledger
@options.interval
@click.option(
    "--type", "types", multiple=True, metavar="TYPE", help="Only events of this type, such as trade."
)
@click.option("--member", metavar="NAME", help="Only events that concern this household or meter agent.")
@click.option("--after", type=_EVENT, metavar="EVENT", help="Start after this event number.")
@click.option("--limit", type=_EVENT, metavar="N", help="Stop after N events.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line, with the stored event.")
@click.option(
    "--unchecked", is_flag=True, help="List every event, also trades and postings that fail the checks."
)
@options.trust
@options.checkpoint
def log(
    ledger: Path,
    start: str | None,
    end: str | None,
    types: tuple[str, ...],
    member: str | None,
    after: int | None,
    limit: int | None,
    unchecked: bool,
    trust: Path | None,
    checkpoint: Path | None,
    as_json: bool,
) -> None:
    """List and filter the events, as stored.

    It stops before the first trade or posting that fails the checks. With --trust or --checkpoint, the whole
    interval is verified first.
    """
    from ....ledger.events.codec import encode
    from ....replay import log
    from ....replay.left_unchecked import BILLS, EVERYTHING, ORDERS, RULES, left_unchecked

    entries = log(
        ledger,
        start,
        end,
        types=types,
        member=member,
        after=-1 if after is None else after,
        trust=trust,
        checkpoint=checkpoint,
        check_money=not unchecked,
    )
    for entry in islice(entries, limit):
        if as_json:
            click.echo(encode(entry).decode())
        else:
            say(f"{entry.seq:>8}  {entry.time[:19]:<19}  {entry.type:<10}  {entry.text}")
    if unchecked:
        skipped = RULES if trust or checkpoint else EVERYTHING
    else:
        quiet = "slots of which no trade or posting is shown"
        skipped = (f"the matching in {quiet}", *ORDERS) if trust or checkpoint else (quiet, *BILLS)
    say(left_unchecked(ledger, start, end, trust, checkpoint, skipped), err=True)


COMMANDS = [explain, book, log]
