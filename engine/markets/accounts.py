"""Double entry: the postings that close a slot, and those that follow its meter readings."""

from collections.abc import Iterable, Iterator
from typing import get_args

from msgspec.structs import astuple

from ...ledger.events import Item, Posting, Postings, Reading, Readings, Trade, in_parts
from .money import RETAILER, cost_micro
from .rejection import Rejected
from .slot_state import Position, SlotState

ITEMS: tuple[Item, ...] = get_args(Item)
CHARGE_ITEMS: tuple[Item, ...] = ("loss_charge", "congestion_charge", "voltage_charge")

Line = tuple[Item, int, int]  # with its energy and its amount


class Journal:
    """Sums entries by item and account. Every entry has two sides, so the total is always zero."""

    def __init__(self) -> None:
        self._sums: dict[Item, dict[str, tuple[int, int]]] = {item: {} for item in ITEMS}

    def _post(self, item: Item, account: str, energy_wh: int, amount_micro: int) -> None:
        sums = self._sums[item]
        old_wh, old_micro = sums.get(account, (0, 0))
        sums[account] = old_wh + energy_wh, old_micro + amount_micro

    def transfer(self, item: Item, payer: str, payee: str, energy_wh: int, amount_micro: int) -> None:
        self._post(item, payer, energy_wh, amount_micro)
        self._post(item, payee, -energy_wh, -amount_micro)

    def trade(self, trade: Trade, charge_account: str) -> None:
        amount_micro = cost_micro(trade.energy_wh, trade.price_micro_per_kwh)
        self._post("local_purchase", trade.buyer, trade.energy_wh, amount_micro)
        self._post("local_sale", trade.seller, -trade.energy_wh, -amount_micro)
        parties = (trade.buyer, trade.buyer_charges_micro), (trade.seller, trade.seller_charges_micro)
        for party, charges in parties:
            for item, charge_micro in zip(CHARGE_ITEMS, astuple(charges), strict=True):
                if charge_micro:
                    self.transfer(item, party, charge_account, 0, charge_micro)

    def postings(self, slot: int) -> Iterator[Postings]:
        for item, sums in self._sums.items():
            rows = [Posting(account, *sums[account]) for account in sorted(sums) if sums[account] != (0, 0)]
            yield from (Postings(slot, item, part) for part in in_parts(rows))


class Accounts:
    """A closed slot's money. It outlives the slot, because readings may come at any time."""

    def __init__(self, slot_state: SlotState, households: Iterable[str]) -> None:
        self.slot = slot_state.slot
        self.positions = {name: slot_state.positions[name] for name in households}
        self.readings: dict[str, Reading] = {}
        self.revisions: dict[str, int] = {}
        self._feed_in, self._import = slot_state.feed_in_micro_per_kwh, slot_state.import_micro_per_kwh
        self._imbalance = slot_state.terms.imbalance

    def close(self, trades: Iterable[Trade], charge_account: str) -> Iterator[Postings]:
        """Settle on the permitted schedule."""
        journal = Journal()
        for trade in trades:
            journal.trade(trade, charge_account)
        for name, position in self.positions.items():
            if import_wh := position.retail_import_wh:
                journal.transfer(
                    "retail_import", name, RETAILER, import_wh, cost_micro(import_wh, self._import)
                )
            if export_wh := position.retail_export_wh:
                journal.transfer(
                    "retail_export", RETAILER, name, export_wh, cost_micro(export_wh, self._feed_in)
                )
        return journal.postings(self.slot)

    def net_wh(self, household: str) -> int:
        """The metered flow, or the scheduled one while the reading is missing."""
        reading = self.readings.get(household)
        return self.positions[household].net_wh if reading is None else reading.import_wh - reading.export_wh

    def at_retail_micro(self, net_wh: int) -> int:
        """What a flow would have cost with no local market."""
        return cost_micro(net_wh, self._import if net_wh > 0 else self._feed_in)

    def check(self, readings: Readings) -> None:
        names = [row.household for row in readings.rows]
        if not names or len(set(names)) < len(names):
            raise Rejected("invalid", "readings must name at least one household, and none twice")
        for name in names:
            if name not in self.positions:
                raise Rejected("unknown-member", f"{name} was not a household in slot {self.slot}")
            if readings.revision <= self.revisions.get(name, -1):
                message = f"{name} has revision {self.revisions[name]} for slot {self.slot} already"
                raise Rejected("replayed", f"{message}; a new reading needs a higher one")

    def read(self, readings: Readings) -> Iterator[Postings]:
        """Take checked readings, and post the difference to what was settled before."""
        journal = Journal()
        for row in readings.rows:
            name = row.household
            old_wh, new_wh = self.net_wh(name), row.import_wh - row.export_wh
            self.readings[name], self.revisions[name] = row, readings.revision
            if old_wh != new_wh:
                position = self.positions[name]
                for old, new in zip(
                    self._lines(position, old_wh), self._lines(position, new_wh), strict=True
                ):
                    journal.transfer(new[0], name, RETAILER, new[1] - old[1], new[2] - old[2])
        return journal.postings(self.slot)

    def _lines(self, position: Position, net_wh: int) -> list[Line]:
        """A household's account with the retailer, if `net_wh` flowed.

        A deviation first undoes the retail energy that it replaces, at the tariff. The rest is imbalance.
        """
        import_wh, export_wh = position.retail_import_wh, position.retail_export_wh
        imbalance_wh = net_wh - position.net_wh
        undone_wh = min(imbalance_wh, export_wh) if imbalance_wh > 0 else max(imbalance_wh, -import_wh)
        import_wh += min(undone_wh, 0)
        export_wh -= max(undone_wh, 0)
        imbalance_wh -= undone_wh

        rules = self._imbalance
        price = rules.short_micro_per_kwh if imbalance_wh > 0 else rules.long_micro_per_kwh
        if price is None:
            price = self._import if imbalance_wh > 0 else self._feed_in
        band_wh = max(rules.tolerance_wh, abs(position.net_wh) * rules.tolerance_ppm // 10**6)
        return [
            ("retail_import", import_wh, cost_micro(import_wh, self._import)),
            ("retail_export", -export_wh, -cost_micro(export_wh, self._feed_in)),
            ("imbalance", imbalance_wh, cost_micro(imbalance_wh, price)),
            ("penalty", 0, cost_micro(max(abs(imbalance_wh) - band_wh, 0), rules.penalty_micro_per_kwh)),
        ]
