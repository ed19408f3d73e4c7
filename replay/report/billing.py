"""The bills of `settle`, with each household's course over the periods, and their wording."""

from collections import Counter
from collections.abc import Mapping

from ...ledger.events import Calendar
from ...writers.figures import kwh, money
from ..billing.network_account import NetworkAccount, network_lines, network_sums
from ..billing.tally import Bill, Tally
from ..kind_view import Wording
from ..rerun import SlotRecord

_COURSE = ("bought_wh", "import_wh", "sold_wh", "export_wh", "curtailed_wh")
_LINES = (
    ("Bought {}", "bought_wh", "local_purchase_micro"),
    ("Sold {}", "sold_wh", "local_sale_micro"),
    ("Imported from the retailer", "import_wh", "retail_import_micro"),
    ("Exported to the retailer", "export_wh", "retail_export_micro"),
    ("Network charge for losses", None, "loss_charge_micro"),
    ("Network charge for congestion", None, "congestion_charge_micro"),
    ("Network charge for voltage", None, "voltage_charge_micro"),
    ("Grid fees", None, "grid_fee_micro"),
    ("Imbalance against the schedule", "imbalance_wh", "imbalance_micro"),
    ("Penalty for imbalance", None, "penalty_micro"),
    ("Share of the premium", None, "premium_micro"),
    ("Room on the feeder that was left unused", None, "unused_room_micro"),
    ("Network credits, as delivered", None, "network_credit_micro"),
    ("Levies", None, "levy_micro"),
    ("Standing charges", None, "standing_charge_micro"),
    ("Meter charges", None, "meter_charge_micro"),
    ("Traded energy that did not flow", None, "resale_micro"),
    ("Share of the network's deficit", None, "deficit_share_micro"),
    ("VAT", None, "vat_micro"),
)


class Billing:
    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self.compared = False  # with the retailer's prices
        self._network: Counter[str] | None = Counter()  # None once a slot's losses are not known
        self._total, self._current, self._period = Tally(), Tally(), 0
        self._courses: dict[str, dict[int, list[int]]] = {}

    def add(self, period: int, record: SlotRecord) -> None:
        if period != self._period:
            self._carry()
            self._period = period
        self._current.add(record)
        if self._network is not None and (sums := network_sums(record)) is not None:
            self._network.update(sums)
        else:
            self._network = None
        self.compared |= record.session.market.has_tariff

    def add_own(self, period: int, slot: int, name: str, sums: Mapping[str, int], compared: bool) -> None:
        """Add one household's sums for a slot, where they were taken from its record elsewhere."""
        if period != self._period:
            self._carry()
            self._period = period
        current = self._current
        current.slots = range(current.slots.start if current.slots else slot, slot + 1)
        current.sums[name].update(sums)
        current.households.add(name)
        self.compared |= compared

    def _carry(self) -> None:
        total, current, self._current = self._total, self._current, Tally()
        if current.slots:
            total.slots = range((total.slots or current.slots).start, current.slots.stop)
        total.households |= current.households
        for name, sums in current.sums.items():
            total.sums[name].update(sums)
            self._courses.setdefault(name, {})[self._period] = [sums[key] for key in _COURSE]

    def finish(self) -> tuple[list[Bill], list[Bill]]:
        """The bills of the households, and those of the retailer and the network."""
        self._carry()
        bills = self._total.bills(self._calendar)
        homes = [bill for bill in bills if self._total.is_household(bill.account)]
        return homes, [bill for bill in bills if not self._total.is_household(bill.account)]

    def network_lines(self) -> list[tuple[str, str]]:
        return network_lines(NetworkAccount(**self._network)) if self._network and self.compared else []

    def course(self, name: str, periods: int) -> list[list[int] | None]:
        """For each period: the Wh bought, imported, sold, exported and curtailed."""
        return [self._courses[name].get(period) for period in range(periods)]


def _grouped(number: str) -> str:
    whole, _, fraction = number.removeprefix("-").partition(".")
    return "-" * number.startswith("-") + f"{int(whole):,}.{fraction}"


def money_text(amount_micro: int, places: int = 2) -> str:
    return _grouped(money(amount_micro, places))


def kwh_text(energy_wh: int, places: int = 3) -> str:
    return _grouped(kwh(energy_wh) if places == 3 else money(1000 * energy_wh, places))


def charges_micro(bill: Bill) -> int:
    return (
        bill.loss_charge_micro
        + bill.congestion_charge_micro
        + bill.voltage_charge_micro
        + bill.grid_fee_micro
    )


def summed(bills: list[Bill]) -> Bill:
    sums: Counter[str] = Counter()
    for bill in bills:
        sums.update(
            {key: value for key in Bill.__struct_fields__ if type(value := getattr(bill, key)) is int}
        )
    return Bill(account="All households", start="", end="", **sums)


def statement_lines(bill: Bill, wording: Wording) -> list[tuple[str, str, str]]:
    """The items of a bill, each with its energy and its amount. Rare ones are left out where they are zero."""
    return [
        (
            label.format(wording.local),
            kwh_text(getattr(bill, energy)) if energy else "",
            money_text(getattr(bill, amount)),
        )
        for at, (label, energy, amount) in enumerate(_LINES)
        if at < wording.usual_lines or getattr(bill, amount) or (energy and getattr(bill, energy))
    ]


def statement_remarks(bill: Bill, currency: str, compared: bool, wording: Wording) -> list[str]:
    remarks = [
        f"A negative amount is paid to the household. Lines are rounded; the exact total is "
        f"{money_text(bill.total_micro, 6)} {currency}.",
    ]
    if compared:
        retail_only = f"{money_text(bill.retail_only_micro)} {currency}"
        remarks.append(f"At the retailer's prices alone, the same energy would have come to {retail_only}.")
    if bill.curtailed_wh:
        remarks.append(f"{kwh_text(bill.curtailed_wh)} kWh of surplus was curtailed.")
    if bill.missing_readings:
        remarks.append(f"{wording.unread}, until their reading comes: {bill.missing_readings:,}.")
    return remarks
