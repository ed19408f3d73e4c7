"""The trades and refusals of a page, as the short rows that trades.js reads."""

from ...engine.markets.money import cost_micro
from ...ledger.events import Order, Verdict
from .dealings import Deal
from .market import Trading
from .periods import Periods


def listing(trading: Trading, periods: Periods) -> dict[str, object]:
    trades, refusals = trading.trades.in_order(), trading.refusals.in_order()
    sentences: dict[str, int] = {}  # many trades share one

    def told(answers: list[tuple[int, str]]) -> list[tuple[int, ...]]:
        return [
            (seq, *(sentences.setdefault(each, len(sentences)) for each in text.rstrip(".").split(". ")))
            for seq, text in answers
        ]

    notes = {note.slot: note for note, *_ in (*trades, *refusals)}
    return {
        "slots": {
            slot: (periods.slot_text(slot), note.period, note.charge_account, note.postings)
            for slot, note in notes.items()
        },
        "trades": [(*_trade_row(deal), *told(answers)) for _, deal, answers in trades],
        "refusals": [(at.slot, at.buyer, at.seller, _verdict_row((seq, at))) for _, seq, at in refusals],
        "sentences": list(sentences),
    }


def _order_row(entry: tuple[int, Order] | None) -> tuple[int | None, ...] | None:
    if entry is None:
        return None
    seq, order = entry
    row = seq, order.energy_wh, order.price_micro_per_kwh, order.max_charge_micro_per_kwh
    return row if order.end_price_micro_per_kwh is None else (*row, order.end_price_micro_per_kwh)


def _verdict_row(entry: tuple[int, Verdict] | None) -> tuple[object, ...] | None:
    if entry is None:
        return None
    seq, verdict = entry
    return seq, verdict.asked_wh, verdict.permitted_wh, verdict.rates_micro_per_kwh, verdict.binding


def _trade_row(deal: Deal) -> tuple[object, ...]:
    trade = deal.trade
    energy_wh, price = trade.energy_wh, trade.price_micro_per_kwh
    return (
        *(trade.slot, trade.buyer, trade.seller, _verdict_row(deal.verdict), deal.seq),
        *(
            energy_wh,
            price,
            cost_micro(energy_wh, price),
            trade.buyer_charges_micro,
            trade.seller_charges_micro,
        ),
        *(_order_row(deal.bid), _order_row(deal.ask)),
    )
