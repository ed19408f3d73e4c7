"""What the headings of a table of orders or trades call a column, and which units they name."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ..tables.cells import fold, normalise

Headings = Mapping[str, tuple[str, ...]]

WH_PER = {"wh": 1.0, "kwh": 1e3, "mwh": 1e6, "w": 1.0, "kw": 1e3, "mw": 1e6}
_CODES = ("eur", "gbp", "usd", "aud", "chf", "cad", "nzd", "sek", "nok", "dkk", "pln", "czk", "inr", "jpy")
_CURRENCIES = {code: code.upper() for code in _CODES} | {"€": "EUR", "euro": "EUR", "£": "GBP", "$": None}
_CENTS = ("c", "ct", "cts", "cent", "cents", "p", "pence", "rp", "ore", "eurct", "eurocent", "¢")
_MICRO_PER = dict.fromkeys(_CURRENCIES, 1e6) | dict.fromkeys(_CENTS, 1e4) | {"micro": 1.0}
_FILLERS = ("per", "in", "pro", "of", "traded", "matched", "executed", "utc")
_UNIT_WORDS = {*WH_PER, *_MICRO_PER, *_FILLERS}


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split(","))


def _party(roles: str) -> tuple[str, ...]:
    kinds = ("", "name", "id", "actor", "agent", "meter", "address")
    return tuple(f"{role} {kind}" for role in _names(roles) for kind in kinds)


DELIVERY = _names(
    "slot start,delivery start,delivery time,ts delivery,interval start,period start,time slot,slot"
)
HOURS = _names("hour,hour ending,stunde,uur")
PERIODS = _names("settlement period,period,time slot,slot,interval,time step,step")
_COMMON = {
    "time": DELIVERY[:-1]
    + _names(
        "start time,start,timestamp,datetime,date time,trade time,creation time,created at,executed at,date,"
        "trade date,delivery date,settlement date,step,time step,slot,period,interval,t,zeitstempel,zeit,"
        "datum,tijd"
    ),
    # The empty name is that of a heading such as kWh.
    "energy": _names("energy,quantity,qty,volume,energy amount,qty energy,energie,menge,,amount,power"),
    "price": _names(
        "price,unit price,rate,trade price,trade rate,clearing price,limit price,energy price,preis,prijs,prix"
    ),
    "unit": ("energy unit", "units", "uom"),
    "currency": (),
}
ORDER_HEADINGS = _COMMON | {
    "trader": _party("trader,actor,participant,household,agent,user,member,home,load,meter,peer,customer"),
    "side": _names("type,order type,direction,buy sell,bid ask,action,kind,buying,is buy"),
    "max_charge": ("max charge",),
    "id": ("order id", "order"),
}
TRADE_HEADINGS = _COMMON | {
    "buyer": _party("buyer,consumer,purchaser,kaufer,koper")
    + _names("bid actor,id user bid,bidder,to,receiver"),
    "seller": _party("seller,producer,prosumer,verkaufer,verkoper")
    + _names("ask actor,id user offer,from,sender"),
    "total": _names("total,total price,total cost,cost,value"),
    "fee": _names(
        "included grid fee,included fee,fee,fees,grid fee,network fee,network charge,transaction fee"
    ),
    "status": ("state", "trade status"),
    "id": _names("trade id,match id,transaction id,tx id,tx hash,deal id"),
    "bid": _names("bid id,buy order id,buy order,bid order id"),
    "ask": _names("ask id,offer id,sell order id,sell order,ask order id"),
}


class Units(NamedTuple):
    """What a heading names. `micro_per` is how many millionths of the currency its money unit is."""

    energy: str | None
    micro_per: float | None
    currency: str | None


def units_in(heading: str) -> Units:
    words = _words(heading)
    scales = [_MICRO_PER[word] for word in words if word in _MICRO_PER]
    currency = next(filter(None, map(_CURRENCIES.get, words)), None)
    return Units(next((word for word in words if word in WH_PER), None), min(scales, default=None), currency)


def matching(name: str, synonyms: Iterable[str], headings: Iterable[str]) -> list[str]:
    """The headings that, without their units, are among the synonyms. The best is first."""
    ranks = {text: rank for rank, text in reversed(list(enumerate(map(normalise, synonyms))))}
    ranked = []
    for heading in filter(None, headings):
        bare, units = "".join(word for word in _words(heading) if word not in _UNIT_WORDS), units_in(heading)
        if name == "energy" and (units.micro_per or (bare in ("", "amount", "power") and not units.energy)):
            continue
        if name == "price" and not bare and units.micro_per and units.energy:
            bare = "price"
        if (rank := ranks.get(bare, ranks.get(normalise(heading)))) is not None:
            # Beside a rate per kWh, a bare price is the whole trade's.
            ranked.append((name == "price" and not units.energy, rank, heading))
    return [heading for *_, heading in sorted(ranked)]


def _words(heading: str) -> list[str]:
    text = re.sub(r"(?i)([km]?wh)(?![a-z])", lambda match: f" {match[1].lower()}", heading[:200])
    return re.findall(r"[^\W_]+|[¢€£$]", fold(re.sub(r"(?<=[a-z])(?=[A-Z])(?!W\b)", " ", text)))
