import pytest

from wattledger.ledger import InputError
from wattledger.readers.trades.orders import read_orders
from wattledger.readers.trades.table import MarketTableOptions
from wattledger.readers.trades.trades import TradeTableOptions, read_trades
from wattledger.replay import ImportSettings, audit, import_trades, settle

NOON = 1_715_688_000  # on 14 May 2024, UTC


@pytest.fixture
def saved(tmp_path):
    def saved(*lines):
        (tmp_path / "t.csv").write_text("\n".join(lines), encoding="utf-8")
        return tmp_path / "t.csv"

    return saved


@pytest.fixture
def trades(saved):
    def trades(header, *rows, slot_s=None, fee=None, **options):
        path = saved(f"{header},buyer,seller", *(f"{row},a,b" for row in rows))
        return read_trades(path, TradeTableOptions(fee=fee, **options), slot_s)[:2]

    return trades


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("energy [kWh],rate [ct./kWh],price [ct.]", "0.4,25,10"),
        ("Amount (kWh),Price (£/kWh),Total (£)", "0.4,£0.25,£0.10"),
        ("Wh traded,Price in cents per kWh", "400,25"),
        ("quantityWh,priceEurPerMWh", "400,250"),
        ("energy_kwh kwh,EUR/MWh", "0.4,250"),
        ("quantity,unit,price", "400,Wh,0.25"),
        ("energy,price", "400 Wh,0.25"),
        ("Power (kW),price", "1.6,0.25"),
        ("kWh,total (p)", "0.4,10"),
        ("Energy (K Wh),Price (Gbp/M Wh)", "0.4,250"),
        ("energy_k_wh,price_per_k_wh", "0.4,0.25"),
    ],
)
def test_units_are_found_wherever_the_table_names_them(trades, header, row):
    (trade,) = trades(f"step,{header}", f"1,{row}", slot_s=900)[1]
    assert (trade.energy_wh, trade.price_micro_per_kwh) == (400, 250_000)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("slot,creation_time", "2024-05-14T12:00,2024-05-14T11:47:15"),
        ("date,hour", "2024-05-14,12"),
        ("date,hour ending", "2024-05-14,13"),
        ("Settlement Date,Settlement Period", "2024-05-14,25"),
        ("date,slot", "2024-05-14,12:00"),
        ("time", "45426.5"),
    ],
)
def test_a_trade_falls_at_its_time_of_delivery(trades, header, cells):
    source, (trade,) = trades(f"{header},kwh,price", f"{cells},1,0.2", slot_s=1800)
    assert not source.in_steps and trade.time == NOON


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (("date,period,kwh,price", "2024-05-14,25,1,0.2"), "--slot-minutes"),
        (("step,kW,price", "1,1,0.2"), "--slot-minutes"),
        (("day,step,kwh,price", "1,5,1,0.2", "2,5,1,0.2"), "start again"),
        (("step,kwh,price,currency", "1,1,0.2,EUR", "2,1,0.2,GBP"), "mixed"),
        (("step,qty,unit,price", "1,1,Wh,0.2", "2,1,GJ,0.2"), "line 3.*unit"),
    ],
)
def test_what_the_table_leaves_open_is_not_guessed(trades, lines, cause):
    with pytest.raises(InputError, match=cause):
        trades(*lines)


def test_cancelled_trades_are_left_out_and_counted(trades):
    source, rows = trades("step,kwh,price,Status,currency", "1,1,0.2,Cancelled,eur", "1,2,0.2,settled,EUR")
    assert [(row.line, row.energy_wh) for row in rows] == [(3, 2000)] and source.currency == "EUR"
    assert "1 cancelled" in " ".join(source.assumptions)


@pytest.mark.parametrize(
    ("fee", "paid", "received"),
    [
        ("included-rate", 400_000, 320_000),
        ("included-amount", 400_000, 360_000),
        ("added-rate", 480_000, 400_000),
        ("added-amount", 440_000, 400_000),
        (None, 400_000, 400_000),
    ],
)
def test_a_fee_is_billed_only_as_the_user_describes_it(saved, tmp_path, fee, paid, received):
    path = saved("step,buyer,seller,kwh,price ct/kWh,grid fee", "1,a,b,2,20,4")
    summary = import_trades(path, out := tmp_path / "out.db", settings=ImportSettings(fee=fee))
    assert {bill.account: bill.total_micro for bill in settle(out).bills} == {"a": paid, "b": -received}
    assert ("--fee" in " ".join(summary.warnings)) == (fee is None)


def test_a_fee_column_that_the_user_names_must_be_described(trades):
    with pytest.raises(InputError, match="--fee"):
        trades("step,kwh,price,toll", "1,2,0.2,0.04", columns={"fee": "toll"})


def test_names_ignore_letter_case_and_an_id_in_another_slot_is_a_finding(saved, tmp_path):
    path = saved("step,id,buyer,seller,kwh,price", "1,x,a,Bo,1,0.2", "2,y,a,bo,1,0.2", "3,x,a,bo,1,0.2")
    notes = " ".join(import_trades(path, out := tmp_path / "out.db").warnings)
    assert {bill.account: bill.total_micro for bill in settle(out).bills} == {"a": 600_000, "bo": -600_000}
    (finding,) = audit(out).findings
    assert (
        finding.message.startswith("line 4: it has the id of the trade of line 2")
        and "'Bo' and 'bo'" in notes
    )


def test_a_flag_may_give_the_side(saved):
    path = saved("quantity,price,user,buying,time", "1,3,0,True,0", "2,1,1,False,0")
    assert [row.side for row in read_orders(path, MarketTableOptions(), None)[1]] == ["buy", "sell"]


@pytest.mark.parametrize("rate", ["price_per_kwh", "unit_price", "price_per_unit"])
def test_a_rate_outranks_a_bare_price(trades, rate):
    lines = f"step,kWh,price,{rate}", "1,0.4,0.1,0.25"
    assert trades(*lines)[1][0].price_micro_per_kwh == 250_000
    assert trades(*lines, columns={"price": "price"})[1][0].price_micro_per_kwh == 100_000


@pytest.mark.parametrize(
    ("heading", "real", "void"),
    [("matched", "True", "False"), ("is_cancelled", "0", "1"), ("status", "done", "refunded")],
)
def test_a_row_that_did_not_take_place_is_not_a_trade(trades, heading, real, void):
    (trade,) = trades(f"step,kWh,price,{heading}", f"1,1,0.2,{real}", f"2,5,0.2,{void}")[1]
    assert trade.energy_wh == 1000


def test_pending_trades_beside_completed_ones_are_asked_about(trades):
    with pytest.raises(InputError, match="'pending' may not have taken place; give --keep-status completed"):
        trades("step,kWh,price,status", "1,1,0.2,completed", "2,5,0.2,pending")
