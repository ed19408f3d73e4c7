"""One row of a table of orders or of trades, in whole Wh and millionths of the currency."""

from msgspec import Struct

from ...ledger.events import Side
from ...ledger.events.imported import ImportedTrade

POOL = "account:pool"  # the other party, where a table names only one


class OrderRow(Struct, frozen=True, gc=False):
    line: int
    time: int
    trader: str
    side: Side
    energy_wh: int | None  # None is unlimited
    price_micro_per_kwh: int
    max_charge_micro_per_kwh: int | None
    id: str


class TradeRow(Struct, frozen=True, gc=False):
    line: int
    time: int
    buyer: str
    seller: str
    energy_wh: int
    price_micro_per_kwh: int
    fee_micro_per_kwh: int
    id: str
    bid: str
    ask: str
    total_micro: int | None = None  # what the table says that the buyer paid
    total_rounding_micro: int = 0  # how far rounding alone can take that from energy times price
    earlier_line: int | None = None  # of a trade in another slot with the same id


def identity(trade: TradeRow | ImportedTrade) -> tuple[str, ...]:
    """What no two trades may share. A pool may give one id to all the members of a clearing."""
    parties = trade.buyer, trade.seller
    return (trade.id, *parties) if POOL in parties else (trade.id,)
