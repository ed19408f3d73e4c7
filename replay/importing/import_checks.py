"""The checks that an imported slot's data allows. Rounding each row to whole Wh is never held against it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from ...engine.clerk import network_of
from ...engine.markets.money import RETAILER, cost_micro
from ...engine.markets.terms import Attachments
from ...ledger.events import Side
from ...ledger.events.imported import ImportedOrder, ImportedTrade
from ...ledger.findings import Finding
from ...validators.grid.limits import binding_text
from ...validators.permission.feeder_state import FeederState
from ...validators.permission.sizing import largest_safe
from ...writers.figures import money
from ..kind_view import Assessment, KindChecks
from ..rerun import SlotRecord

Trades = Sequence[tuple[int, ImportedTrade]]

_PRICE_ROUNDING = 2  # millionths per kWh: a price, a fee and a quote are each rounded


def check_imported_slot(record: SlotRecord, attachments: Attachments, slot_start: str) -> KindChecks:
    trades, given, result = record.own(ImportedTrade), record.session.market.options, KindChecks()
    result.unchecked.append("Traders' signatures and the matching rule: an imported file holds neither.")
    result.findings += _duplicates(trades)
    if any(trade.id for _, trade in trades):
        result.unchecked.append("Trade ids that recur in another slot: `import` notes those.")
    for seq, trade in trades:
        if trade.buyer == trade.seller:
            result.findings.append(_finding("self-trade", f"{trade.buyer} trades with itself", seq, trade))
    if given.orders:
        orders = [order for _, order in record.own(ImportedOrder)]
        result.findings += [*_against_orders(trades, orders, "buy"), *_against_orders(trades, orders, "sell")]
    else:
        result.unchecked.append("Overfilled orders and prices outside the quotes: no orders were imported.")
    if given.meters:
        result.findings += _against_meters(trades, record, result.unchecked)
    else:
        result.unchecked.append("Sales above metered export: no meter data was imported.")
    if record.session.slot_state.terms.feeder is None:
        result.unchecked.append("Network limits and charges: no feeder was imported.")
    elif trades:
        result.assessments = list(_assess(trades, record, attachments, slot_start))
        for each, (seq, trade) in zip(result.assessments, trades, strict=True):
            if each.binding is not None:
                message = f"only {each.safe_wh} Wh were safe: with more, {binding_text(each.binding)}"
                result.findings.append(
                    _finding("limit-crossed", message, seq, trade, each.energy_wh - each.safe_wh)
                )
    return result


def _finding(
    rule: str, message: str, seq: int, trade: ImportedTrade, energy_wh: int | None = None
) -> Finding:
    energy_wh = trade.energy_wh if energy_wh is None else energy_wh
    parties = tuple(dict.fromkeys((trade.buyer, trade.seller)))
    amount_micro = cost_micro(energy_wh, trade.price_micro_per_kwh)
    return Finding(rule, f"line {trade.line}: {message}", seq, trade.slot, parties, energy_wh, amount_micro)


def _duplicates(trades: Trades) -> Iterator[Finding]:
    first_lines: dict[object, int] = {}
    for seq, trade in trades:
        key = trade.id or replace(trade, line=0)
        if key in first_lines:
            yield _finding("duplicate-trade", f"it repeats the trade of line {first_lines[key]}", seq, trade)
        first_lines.setdefault(key, trade.line)


def _against_orders(trades: Trades, orders: list[ImportedOrder], side: Side) -> Iterator[Finding]:
    """A trade is held to the order that it names, or else to all of its party's orders in the slot."""
    quotes: defaultdict[tuple[str, str], list[ImportedOrder]] = defaultdict(list)
    for order in orders:
        if order.side == side:
            for key in {(order.trader, ""), (order.trader, order.id)}:
                quotes[key].append(order)
    fills: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
    word = "bid" if side == "buy" else "ask"
    for seq, trade in trades:
        name, order_id = (trade.buyer, trade.bid) if side == "buy" else (trade.seller, trade.ask)
        key = (name, order_id) if (name, order_id) in quotes else (name, "")
        if key not in quotes:
            if name != RETAILER:
                yield _finding("no-order", f"{name} has no {word} in this slot", seq, trade)
            continue
        own = quotes[key]
        fills[key].append(trade.energy_wh)
        if all(order.energy_wh is not None for order in own):
            quoted_wh, filled_wh = sum(order.energy_wh or 0 for order in own), sum(fills[key])
            if filled_wh > quoted_wh + (len(own) + len(fills[key])) // 2:
                message = f"{name}'s {word} of {quoted_wh} Wh is filled with {filled_wh} Wh"
                yield _finding(
                    "overfilled-order", message, seq, trade, min(filled_wh - quoted_wh, trade.energy_wh)
                )
        prices = [order.price_micro_per_kwh for order in own]
        price = trade.price_micro_per_kwh - (trade.fee_micro_per_kwh if side == "sell" else 0)
        quote = max(prices) if side == "buy" else min(prices)
        if (beyond := price - quote if side == "buy" else quote - price) > _PRICE_ROUNDING:
            message = f"{name}'s price is {money(price, 6)}, but its {word} was {money(quote, 6)}"
            finding = _finding("price-outside-quotes", message, seq, trade)
            yield replace(finding, amount_micro=cost_micro(trade.energy_wh, beyond))


def _against_meters(trades: Trades, record: SlotRecord, unchecked: list[str]) -> Iterator[Finding]:
    readings = record.session.accounts.readings
    sales: defaultdict[str, list[int]] = defaultdict(list)
    for seq, trade in trades:
        name = trade.seller
        if name not in readings:
            unchecked += [f"Sales by {name} in slots for which it has no meter reading."] * (name != RETAILER)
            continue
        sales[name].append(trade.energy_wh)
        sold_wh, exported_wh = sum(sales[name]), readings[name].export_wh
        if sold_wh > exported_wh + 1 + len(sales[name]) // 2:
            message = f"{name} has sold {sold_wh} Wh in this slot, but its meter exported {exported_wh} Wh"
            yield _finding(
                "sale-above-export", message, seq, trade, min(sold_wh - exported_wh, trade.energy_wh)
            )


def _assess(
    trades: Trades, record: SlotRecord, attachments: Attachments, slot_start: str
) -> Iterator[Assessment]:
    """Start from demand and from the export that no trade accounts for, then add each trade in full."""
    slot_state = record.session.slot_state
    positions, network = slot_state.positions, network_of(slot_state.terms, attachments)
    start_wh = [each.demand_wh + each.allocated_wh for each in positions.values()]
    reactive_var = [each.reactive_var for each in positions.values()]
    state = FeederState(network, slot_state.terms.policy, slot_state.slot_s, start_wh, reactive_var)
    firm_wh = {name: each.demand_wh for name, each in positions.items()}
    for seq, trade in trades:
        seller, buyer = network.index.get(trade.seller), network.index.get(trade.buyer)
        covered_wh = min(firm_wh.get(trade.buyer, 0), trade.energy_wh)

        def changes(
            wh: int, seller: int | None = seller, buyer: int | None = buyer, firm: int = covered_wh
        ) -> list[tuple[int, int]]:
            return [(load, n) for load, n in ((seller, -wh), (buyer, max(wh - firm, 0))) if load is not None]

        safe_wh, binding, _ = largest_safe(state, changes, trade.energy_wh, bend=covered_wh)
        loss = congestion = 0
        if seller is not None and buyer is not None and seller != buyer:
            rates = state.pricing.rates(state.flow, seller, buyer)
            loss, congestion = (cost_micro(trade.energy_wh, rate) for rate in (rates.loss, rates.congestion))
        yield Assessment(
            seq, slot_start, trade.buyer, trade.seller, trade.energy_wh, safe_wh, binding, loss, congestion
        )
        state.commit(changes(trade.energy_wh))
        firm_wh[trade.buyer] = firm_wh.get(trade.buyer, 0) - covered_wh
