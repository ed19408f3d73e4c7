"""Bills: sums of postings, each of which the rules have given again. So adjoining bills add up exactly."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Literal

from msgspec import Struct

from ...engine.markets.money import HOUSE_ACCOUNTS
from ...ledger.arguments import ordinary_values
from ...ledger.clock import Time, instant_s, slot_time
from ...ledger.errors import InputError, IntegrityError
from ...ledger.events import Calendar, Postings, Readings, SlotClose, SlotOpen
from ...ledger.findings import Finding
from ...ledger.store.reader import FilePath
from ...readers.assignment import Directory
from ...readers.tables.cells import natural_key
from ...readers.trust_files import read_note
from ...writers.notebook import ShownAsTable
from ..history import History
from ..kind_view import RunBills, view_of
from ..laws.connections import connection_wh, connections
from ..laws.facts import SlotFacts
from ..rerun import SlotRecord
from .invoices.invoiced_sums import invoiced_sums
from .network_account import NetworkAccount, network_sums

Period = Literal["slot", "hour", "day", "month"]
AsOf = int | datetime | FilePath

PERIOD_KEYS = {"slot": "%Y%m%d%H%M%z", "hour": "%Y%m%d%H%z", "day": "%Y%m%d", "month": "%Y%m"}
_MAX_WARNINGS = 10
_ENERGIES = {
    "local_purchase": ("bought_wh", 1),
    "local_sale": ("sold_wh", -1),
    "retail_import": ("import_wh", 1),
    "retail_export": ("export_wh", -1),
    "imbalance": ("imbalance_wh", 1),
}


class Bill(Struct, ShownAsTable, frozen=True, kw_only=True):
    """A bill gives one account's energy and money for a period.

    Amounts are in millionths of the currency, positive where the account pays. They sum to the total.
    """

    account: str
    start: str
    end: str
    bought_wh: int = 0
    sold_wh: int = 0
    import_wh: int = 0
    export_wh: int = 0
    imbalance_wh: int = 0
    curtailed_wh: int = 0
    local_purchase_micro: int = 0
    local_sale_micro: int = 0
    retail_import_micro: int = 0
    retail_export_micro: int = 0
    loss_charge_micro: int = 0
    congestion_charge_micro: int = 0
    voltage_charge_micro: int = 0
    grid_fee_micro: int = 0  # the tariff's, or in an imported ledger the other platform's own network fee
    imbalance_micro: int = 0
    penalty_micro: int = 0
    total_micro: int = 0
    retail_only_micro: int = 0  # the same flows, all at the retailer's prices, with fees and VAT
    saving_micro: int = 0
    missing_readings: int = 0  # slots that are billed on the schedule until their reading comes
    adjustment_micro: int = 0  # with `as_of`: what later readings have added to the total
    levy_micro: int = 0
    standing_charge_micro: int = 0
    meter_charge_micro: int = 0
    resale_micro: int = (
        0  # takes back the gain on energy that was passed between the retailer and a neighbour
    )
    network_losses_micro: int = 0  # what the network pays the retailer for the feeder's losses
    deficit_share_micro: int = 0  # of the network's deficit, or if negative of its surplus
    vat_micro: int = 0
    unused_room_micro: int = 0  # for room on the feeder that was permitted and not used
    network_credit_micro: int = 0  # credits paid on delivery, or if positive paid back for want of it
    premium_micro: int = 0  # a community's, under the sharing rule `total`


class Settlement(Struct, ShownAsTable, frozen=True, kw_only=True):
    """A settlement holds the bills for an interval.

    The totals of `bills` and `counterparties` together are zero, unless one household was chosen.
    """

    origin: str
    kind: str
    extract: bool  # later readings for these slots may have been left out
    currency: str
    start: str
    end: str
    slots: int
    pending_slots: int  # closed, but not yet cosigned by a quorum of witnesses
    as_of: int | None
    seeded_keys: bool
    bills: list[Bill]
    counterparties: list[Bill]
    warnings: tuple[str, ...] = ()
    network: NetworkAccount | None = None  # if it was asked for, or the terms post the losses of every slot
    invoices: tuple[int, ...] = ()  # their numbers, if the bill was read from them and not from its slots


class Tally:
    """Running sums by account, for one period."""

    def __init__(self) -> None:
        self.sums: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.slots = range(0)
        self.households: set[str] = set()

    def is_household(self, account: str) -> bool:
        return account in self.households or account not in HOUSE_ACCOUNTS

    def add(self, record: SlotRecord, size: int | None = None) -> None:
        """Add a slot as it stood when the ledger had `size` events."""
        self.slots = range(self.slots.start if self.slots else record.slot, record.slot + 1)
        self.households.update(record.session.accounts.positions)
        for seq, postings in record.own(Postings):
            self._post(postings, size is None or seq < size)
        metered_wh = {
            row.household: row.import_wh - row.export_wh
            for seq, readings in record.own(Readings)
            if size is None or seq < size
            for row in readings.rows
        }
        view_of(record).add_to_bills(record, self.sums, metered_wh, size)

    def add_run(self, slots: range, run: RunBills) -> None:
        self.slots = range(self.slots.start if self.slots else slots.start, slots.stop)
        for postings in run.postings:
            self._post(postings, known=True)
        for name, others in run.others.items():
            self.sums[name].update(others)

    def _post(self, postings: Postings, known: bool) -> None:
        amount, (energy, sign) = f"{postings.item}_micro", _ENERGIES.get(postings.item, ("", 0))
        for row in postings.rows:
            sums = self.sums[row.account]
            sums["total_micro" if known else "adjustment_micro"] += row.amount_micro
            if known:
                sums[amount] += row.amount_micro
                if energy:
                    sums[energy] += sign * row.energy_wh

    def bills(self, calendar: Calendar) -> list[Bill]:
        start, end = (slot_time(calendar, slot).isoformat() for slot in (self.slots.start, self.slots.stop))
        return [
            Bill(
                account=name,
                start=start,
                end=end,
                saving_micro=(sums["retail_only_micro"] - sums["total_micro"]) * self.is_household(name),
                **sums,
            )
            for name, sums in sorted(self.sums.items(), key=lambda item: natural_key(item[0]))
        ]


@ordinary_values
def settle(
    ledger: FilePath,
    start: Time | None = None,
    end: Time | None = None,
    *,
    household: str | None = None,
    period: Period | None = None,
    as_of: AsOf | None = None,
    trust: FilePath | None = None,
    checkpoint: FilePath | None = None,
    network: bool = False,
) -> Settlement:
    """Return the bills for the closed slots that start in [start, end), whole or one for each `period`.

    `as_of` picks a checkpoint by its size, its file or a time. The bills are then those known at that
    checkpoint, with the adjustment since. IntegrityError is raised if the bills would rest on a bad hash,
    signature, roster or terms, or on a broken rule. `network` adds the network's account to a ledger that does
    not post its losses, by solving the power flow.

    One `household`'s bill for exactly a period that has been invoiced is read from its signed invoices, which
    `audit` checks against the slots.
    """
    if period is not None and period not in PERIOD_KEYS:
        raise InputError(f"{period!r} is no period; use {', '.join(PERIOD_KEYS)}")
    with History(ledger, start, end, trust, checkpoint) as history:
        is_plain = household is not None and as_of is None and not network
        if is_plain and (invoiced := _from_invoices(history, str(household), period)):
            return invoiced
        size = None if as_of is None else _checkpoint_size(history, as_of)
        tallies: defaultdict[str, Tally] = defaultdict(Tally)
        slots = pending = 0
        impossible: list[Finding] = []
        takings: Counter[str] | None = Counter()
        by_runs = size is None and not network and period not in ("slot", "hour")
        for record, own, run in _parts(history, period, by_runs, network):
            closed_at = record.own(SlotClose)[0][0]
            if size is not None and closed_at >= size:
                continue
            slots += len(own)
            pending += len(own) * (closed_at >= history.integrity.final_size)
            tally = tallies[_period_of(history.calendar, own.start, period)]
            if run is not None:
                tally.add_run(own, run)
                takings = None
                continue
            impossible += _impossible_readings(history, record)
            tally.add(record, size)
            if takings is not None and (sums := network_sums(record, size)) is not None:
                takings.update(sums)
            elif network:
                raise InputError("this ledger has no feeder, and so no losses to show")
            else:
                takings = None
        if size is not None and not slots:
            raise InputError(f"no slot of the interval had closed at the checkpoint of size {size}")
        every = [bill for tally in tallies.values() for bill in tally.bills(history.calendar)]
        homes = {name for tally in tallies.values() for name in tally.sums if tally.is_household(name)}
        bills = [bill for bill in every if bill.account in homes]
        if household is not None:
            name = Directory([bill.account for bill in bills]).find(
                household, "--household", "household here"
            )
            bills, every = [bill for bill in bills if bill.account == name], []
            impossible = [each for each in impossible if name in each.affected]
        genesis, first = history.genesis, history.slots.start
        return Settlement(
            origin=genesis.origin,
            kind=genesis.kind,
            extract=history.ledger.is_extract,
            currency=genesis.currency,
            start=history.time(first),
            end=history.time(first + slots),
            slots=slots,
            pending_slots=pending,
            as_of=size,
            seeded_keys=genesis.seeded_keys,
            bills=bills,
            counterparties=[bill for bill in every if bill.account not in homes],
            network=NetworkAccount(**takings) if takings else None,
            warnings=tuple(
                f"event {each.seq} fails the audit: {each.message}" for each in impossible[:_MAX_WARNINGS]
            ),
        )


def _parts(
    history: History, period: Period | None, by_runs: bool, physics: bool
) -> Iterator[tuple[SlotRecord, range, RunBills | None]]:
    """Each slot, or where its kind can sum them at once, all of an opening's slots that are asked for."""
    for whole in history.runs(physics=physics):
        view, stop = view_of(whole), whole.slot + whole.own(SlotOpen)[0][1].slots
        own = range(max(whole.slot, history.slots.start), min(stop, history.slots.stop))
        at_once = (
            by_runs
            and len(own) > 1
            and _period_of(history.calendar, own[0], period) == _period_of(history.calendar, own[-1], period)
        )
        if at_once and (run := view.run_bills(whole, own)) is not None:
            yield whole, own, run
        else:
            every = (each for each in view.slots_in(whole) if each.slot in history.slots)
            yield from ((each, range(each.slot, each.slot + 1), None) for each in every)


def _from_invoices(history: History, household: str, period: Period | None) -> Settlement | None:
    genesis, slots = history.genesis, history.slots
    if period and len({_period_of(history.calendar, slot, period) for slot in slots}) > 1:
        return None
    found = invoiced_sums(history.integrity, slots, household)
    history.check()
    if found is None or not found.sums.keys() <= set(Bill.__struct_fields__):
        return None
    tally = Tally()
    tally.slots, tally.sums[household] = slots, found.sums
    return Settlement(
        origin=genesis.origin,
        kind=genesis.kind,
        extract=False,
        currency=genesis.currency,
        start=history.time(slots.start),
        end=history.time(slots.stop),
        slots=len(slots),
        pending_slots=0,
        as_of=None,
        seeded_keys=genesis.seeded_keys,
        bills=tally.bills(history.calendar),
        counterparties=[],
        invoices=found.numbers,
    )


def _period_of(calendar: Calendar, slot: int, period: Period | None) -> str:
    return slot_time(calendar, slot).strftime(PERIOD_KEYS[period]) if period else ""


def _impossible_readings(history: History, record: SlotRecord) -> list[Finding]:
    """The bill that such a reading gives is what the ledger says, so it is shown, with a warning."""
    if not history.genesis.traits.has_schedule:
        return []
    fuse_wh = connection_wh(0, history.calendar.slot_s)
    if all(
        max(each.import_wh, each.export_wh) <= fuse_wh for each in record.session.accounts.readings.values()
    ):
        return []
    facts = SlotFacts(history.genesis, history.attachments, record.entries + record.late)
    return [each for each in connections(facts) if each.rule == "impossible-reading"]


def _checkpoint_size(history: History, as_of: AsOf) -> int:
    ledger = history.ledger
    if isinstance(as_of, str) and as_of.isascii() and as_of.isdigit() and len(as_of) < 16:
        as_of = int(as_of)
    if isinstance(as_of, int):
        if not 0 < as_of < 2**53 or not ledger.checkpoint_sizes(as_of - 1, as_of):
            raise InputError(
                f"there is no checkpoint of size {as_of}; `wattledger checkpoint --list` has them"
            )
        return as_of
    if isinstance(as_of, datetime) or (isinstance(as_of, str) and not Path(as_of).exists()):
        calendar = history.calendar
        closed = (instant_s(calendar, as_of) + calendar.lead_s - calendar.start) // calendar.slot_s
        if closed <= ledger.slots.start:
            raise InputError(f"no slot had closed by {as_of}")
        slot = min(int(closed), ledger.slots.stop) - 1
        segment, span = history.integrity.segment(slot), ledger.span(slot)
        closed_at = segment.closed_at or span.stop
        return next((size for size in segment.checkpoint_sizes if size > closed_at), span.start)
    held = history.integrity.check_held(read_note(as_of))
    if held is None or history.integrity.findings:
        raise IntegrityError(history.integrity.findings[0].message)
    return held.size
