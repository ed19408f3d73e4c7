"""Commands that print bills and tables."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ... import options
from ...terminal import hint, print_json, print_table, say, warn

if TYPE_CHECKING:
    from ....replay import Settlement

# Heading and field. Those marked optional are left out where every bill has zero.
_COLUMNS = (
    ("bought", "bought_wh", False),
    ("sold", "sold_wh", False),
    ("local\npurchases", "local_purchase_micro", False),
    ("local\nsales", "local_sale_micro", False),
    ("retail\nimport", "retail_import_micro", False),
    ("retail\nexport", "retail_export_micro", False),
    ("loss\ncharge", "loss_charge_micro", False),
    ("congestion\ncharge", "congestion_charge_micro", False),
    ("voltage\ncharge", "voltage_charge_micro", True),
    ("grid\nfee", "grid_fee_micro", True),
    ("imbalance", "imbalance_micro", True),
    ("penalty", "penalty_micro", True),
    ("unused\nroom", "unused_room_micro", True),
    ("network\ncredit", "network_credit_micro", True),
    ("levies", "levy_micro", True),
    ("standing\ncharge", "standing_charge_micro", True),
    ("meter\ncharge", "meter_charge_micro", True),
    ("resale", "resale_micro", True),
    ("network\nlosses", "network_losses_micro", True),
    ("deficit\nshare", "deficit_share_micro", True),
    ("VAT", "vat_micro", True),
    ("total", "total_micro", False),
    ("saving", "saving_micro", False),
    ("adjustment\nsince", "adjustment_micro", True),
    ("missing\nreadings", "missing_readings", True),
)


def _cell(field: str, value: int) -> str:
    from ....writers.figures import kwh, money

    if field.endswith("_micro"):
        return money(value, 4 if field.endswith("charge_micro") else 2)
    return kwh(value) if field.endswith("_wh") else str(value)


def print_bills(settlement: "Settlement", by_period: bool) -> None:
    bills, every = settlement.bills, settlement.bills + settlement.counterparties
    shown = {"adjustment_micro"} if settlement.as_of else set()
    columns = {
        field: f"{title}\nkWh" if field.endswith("_wh") else title
        for title, field, optional in _COLUMNS
        if not optional or field in shown or any(getattr(bill, field) for bill in every)
    }

    def row(label: str, group: list[Any]) -> list[str]:
        start = [group[0].start if len(group) == 1 else ""] * by_period
        return [
            label,
            *start,
            *(_cell(field, sum(getattr(bill, field) for bill in group)) for field in columns),
        ]

    known = f", as known at the checkpoint of size {settlement.as_of}" if settlement.as_of else ""
    say(f"Bills from {settlement.start} to {settlement.end}{known}")
    say(f"Amounts in {settlement.currency}; positive is paid. The saving is against retail prices alone.\n")
    rows = [row(bill.account, [bill]) for bill in bills]
    label = "all households" if len({bill.account for bill in bills}) > 1 else "in all"
    rows += [row(label, bills)] if len(bills) > 1 else []
    rows += [row(bill.account, [bill]) for bill in settlement.counterparties]
    print_table(["account", *["from"] * by_period, *columns.values()], rows)
    if settlement.network is not None:
        from ....replay.billing.network_account import network_lines

        say("")
        print_table(["The network's account", settlement.currency], network_lines(settlement.network))


@click.command()
@options.ledger
@options.interval
@click.option(
    "--format",
    "style",
    type=click.Choice(["table", "csv", "json", "beancount"]),
    default="table",
    help="CSV, JSON and Beancount give the exact amounts.",
)
@click.option("--household", metavar="NAME", help="This household's bill alone.")
@click.option("--period", type=click.Choice(["slot", "hour", "day", "month"]), help="A bill for each period.")
@click.option(
    "--network", is_flag=True, help="Add the network's account: its losses, its takings and any deficit."
)
@click.option(
    "--as-of",
    metavar="CHECKPOINT",
    help="The bills as known at a checkpoint (its file, its size or a time), and the adjustment since.",
)
@options.trust
@options.checkpoint
def settle(ledger: Path, start: str | None, end: str | None, style: str, **choices: Any) -> None:
    """Rebuild the bills from a ledger."""
    from ....ledger.kinds import KINDS
    from ....replay import settle
    from ....replay.billing.bill_formats import write_beancount, write_bills_csv
    from ....replay.left_unchecked import BILLS, INVOICED, left_unchecked

    settlement = settle(ledger, start, end, **choices)
    if style == "table":
        print_bills(settlement, choices["period"] is not None)
    elif style == "json":
        print_json(settlement)
    else:
        (write_bills_csv if style == "csv" else write_beancount)(settlement, sys.stdout)
    skipped = INVOICED if settlement.invoices else BILLS
    say(left_unchecked(ledger, start, end, choices["trust"], choices["checkpoint"], skipped), err=True)
    if missing := sum(bill.missing_readings for bill in settlement.bills):
        warn(f"{missing:,} meter readings are missing; those slots are billed as scheduled until they come")
    if settlement.pending_slots:
        warn(
            f"{settlement.pending_slots} of {settlement.slots} slots are pending: too few witnesses have cosigned"
        )
    if warning := KINDS[settlement.kind].bill_warning:
        warn(warning)
    if settlement.extract:
        warn("this is an extract; the whole ledger may hold later readings that change these bills")
    for warning in settlement.warnings:
        warn(warning, label="error")
    if settlement.warnings:  # so that no script sends these bills out
        sys.exit(1)
    if style == "table":
        hint("report", ledger, "--out", "report.html")


@click.command()
@options.ledger
@click.argument(
    "table",
    type=click.Choice(
        [
            "trades",
            "postings",
            "schedule",
            "taps",
            "orders",
            "verdicts",
            "readings",
            "items",
            "prices",
            "network",
            "shares",
        ]
    ),
)
@options.interval
@options.trust
@options.checkpoint
def export(
    ledger: Path, table: str, start: str | None, end: str | None, trust: Path | None, checkpoint: Path | None
) -> None:
    """Print a table of the ledger as CSV."""
    from ....replay import export
    from ....replay.left_unchecked import BILLS, ORDERS, left_unchecked

    export(ledger, table, sys.stdout, start, end, trust=trust, checkpoint=checkpoint)
    say(
        left_unchecked(ledger, start, end, trust, checkpoint, ORDERS if table == "orders" else BILLS),
        err=True,
    )


COMMANDS = [settle, export]
