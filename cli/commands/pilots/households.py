"""Commands for a running pilot's households: invitations, limits, contests and invoices."""

from pathlib import Path
from typing import Any

import click

from ... import live, options
from ...terminal import hint, print_json, print_table, say, warn
from .pilot import pilot

_AUDIT_S = 3600  # an operator that invoices a long period audits all of it first


def _price(micro: int | None) -> str:
    from ....writers.figures import money

    return "-" if micro is None else money(micro, 4)


@pilot.command()
@live.connection
@click.argument("household")
@click.option(
    "--same-occupant", "occupant", flag_value="same", help="As after a lost phone: it keeps its data."
)
@click.option(
    "--new-occupant", "occupant", flag_value="new", help="The last one leaves now, and keeps its data."
)
@click.option("--days", type=click.IntRange(1, 60), default=14, metavar="N", help="How long it holds [14].")
@click.option("--address", metavar="URL", help="The service's address as phones reach it [URL].")
@click.option(
    "--qr", type=options.PATH, metavar="FILE", help="Write the QR code to a .png, .svg or .pdf file."
)
@click.option("--capacity-kw", type=live.Amount(), help="Of its connection [as before, or 23].")
@click.option(
    "--credit", type=live.Amount(), help="Most that it may spend in a slot [as before, or no limit]."
)
def invite(
    household: str,
    occupant: Any,
    days: int,
    address: str | None,
    qr: Path | None,
    capacity_kw: int | None,
    credit: int | None,
    **place: Any,
) -> None:
    """Print a one-time link and QR code with which a household joins from its phone. For the operator.

    The home's present key, its standing order and any earlier invitation end at once.
    """
    from ....pilot.client.invitation_code import check_address, check_qr_file, qr_text, write_qr

    address = str(address or place["url"]).rstrip("/")
    doubt = check_address(address)
    if qr:
        check_qr_file(qr)
    with live.connect(**place) as client:
        capacity_w = None if capacity_kw is None else capacity_kw // 1000
        invitation = client.invite(
            household, occupant=occupant or None, days=days, capacity_w=capacity_w, credit_micro=credit
        )
    link = address + invitation.path
    if qr:
        write_qr(link, qr)
    else:
        click.echo(qr_text(link), err=True)
    say(link)
    say(f"It works once, until {invitation.expires}. Give it to {household} alone.", err=True)
    if doubt:
        warn(doubt)


@pilot.command()
@live.connection
@live.name
@click.option("--buy", type=live.Amount(), metavar="PRICE", help="The most to pay for a kWh, all in.")
@click.option("--sell", type=live.Amount(), metavar="PRICE", help="The least to take for a kWh, all in.")
@click.option(
    "--max-charge",
    type=live.Amount(),
    metavar="PRICE",
    help="The part of each limit that is kept back for network charges.",
)
@click.option("--stop", is_flag=True, help="Trade on no side that is not given here.")
def limits(buy: int | None, sell: int | None, max_charge: int | None, stop: bool, **place: Any) -> None:
    """Show or sign your standing order, from which the rules make your order in every slot.

    A limit that you do not give stays as it is.
    """
    with live.connect(**place) as client:
        if stop or (buy, sell, max_charge) != (None, None, None):
            if (old := client.home().standing_order) and not stop:
                buy = old.buy_micro_per_kwh if buy is None else buy
                sell = old.sell_micro_per_kwh if sell is None else sell
                max_charge = old.max_charge_micro_per_kwh if max_charge is None else max_charge
            answer = client.set_limits(buy, sell, max_charge_micro_per_kwh=max_charge)
            say(f"The standing order is event {answer.seq}, and applies from the next slot to open.")
        home, currency = client.home(), client.market().currency
    standing = home.standing_order
    buy, sell = (standing.buy_micro_per_kwh, standing.sell_micro_per_kwh) if standing else (None, None)
    rows = [
        ("buy for at most", _price(buy), _price(home.import_price)),
        ("sell for at least", _price(sell), _price(home.feed_in_price)),
    ]
    print_table([f"{currency}/kWh", "your limit", "the retailer"], rows)


@pilot.command()
@live.connection
@live.name
@click.option("--slot", type=click.IntRange(0), required=True, metavar="N", help="The slot of the reading.")
@click.option("--import-wh", type=click.IntRange(0), metavar="WH", help="What you say was drawn.")
@click.option("--export-wh", type=click.IntRange(0), metavar="WH", help="What you say was fed in.")
@click.option("--note", default="", metavar="TEXT", help="Why. It stays in the ledger, so name nobody.")
def contest(slot: int, import_wh: int | None, export_wh: int | None, note: str, **place: Any) -> None:
    """Contest one of your readings."""
    with live.connect(**place) as client:
        say(
            f"The contest is event {client.contest(slot, note, import_wh=import_wh, export_wh=export_wh).seq}."
        )


@pilot.command()
@live.connection
@click.option("--name", metavar="NAME", help="The household [all, for the operator and auditors].")
@options.as_json
def contests(as_json: bool, **place: Any) -> None:
    """List the contested readings and their answers."""
    with live.connect(**place) as client:
        found = client.contests()
    if as_json:
        return print_json(found)
    if not found:
        return say("No reading has been contested.")
    for each in found:
        claims = [
            f"{wh} Wh {way}"
            for wh, way in ((each.import_wh, "drawn"), (each.export_wh, "fed in"))
            if wh is not None
        ]
        say(
            f"Event {each.seq}: {each.household}, slot {each.slot}, {each.start}. {'; '.join([*claims, each.note])}"
        )
        say(
            f"  Event {each.answer_seq}: {each.outcome}. {each.answer}"
            if each.outcome
            else "  No answer yet."
        )


@pilot.command()
@live.connection
@click.argument("event", type=click.IntRange(0))
@click.argument("outcome", type=click.Choice(["corrected", "stands"]))
@click.option("--note", default="", metavar="TEXT", help="Why. It stays in the ledger, so name nobody.")
def answer(event: int, outcome: Any, note: str, **place: Any) -> None:
    """Put the answer to a contest on record. For the operator."""
    with live.connect(**place) as client:
        say(f"The answer is event {client.answer_contest(event, outcome, note).seq}.")


@pilot.command()
@live.connection
@options.interval
@click.option("--due-days", type=click.IntRange(0, 365), default=14, metavar="N", help="Days to pay [14].")
@click.option("--require-readings", is_flag=True, help="Issue nothing if a reading is missing.")
@options.as_json
def invoice(
    start: str | None, end: str | None, due_days: int, require_readings: bool, as_json: bool, **place: Any
) -> None:
    """Issue a period's invoices while the pilot runs. For the operator.

    Each household finds its own on its page. Nothing is invoiced twice.
    """
    from ....writers.figures import money

    with live.connect(**place, timeout_s=_AUDIT_S) as client:
        result = client.issue_invoices(start, end, due_days=due_days, require_readings=require_readings)
        currency = client.market().currency
    for warning in result.warnings:
        warn(warning)
    if as_json:
        return print_json(result)
    if rows := [
        (each.number, each.title.lower(), each.account, money(each.total_micro, 2)) for each in result.issued
    ]:
        print_table(["number", "kind", "account", currency], rows)
    say(f"From {result.start} to {result.end}: {len(rows):,} issued, and {result.unchanged:,} unchanged.")
    hint("invoice", "FOLDER/ledger.db", "--out", "invoices", "--from", result.start, "--to", result.end)


@pilot.command()
@live.connection
@live.name
@options.out("Where each PDF and proof goes.", "DIR")
def invoices(out: Path, **place: Any) -> None:
    """Fetch your invoices with their proofs, also after you have left."""
    from ....ledger.files import new_file
    from ....writers.figures import money

    with live.connect(**place) as client:
        found = client.invoices()
        out.mkdir(parents=True, exist_ok=True)
        for each in found:
            say(f"{each.title} {each.number}, {each.start} to {each.end}: {money(each.total_micro, 2)}")
            if not each.witnessed:
                warn(f"the proof of invoice {each.number} is left out until the witnesses have cosigned it")
            for ending, fetch in (("pdf", client.invoice_pdf), ("json", client.invoice_proof))[
                : 1 + each.witnessed
            ]:
                if not (path := out / f"invoice-{each.number}.{ending}").exists():
                    with new_file(path) as draft:
                        draft.write_bytes(fetch(each.number))
    say(f"The files are in {out}." if found else "There is no invoice yet.")


COMMANDS = []
