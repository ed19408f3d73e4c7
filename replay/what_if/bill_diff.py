"""Two ledgers' bills, household by household."""

from msgspec import Struct

from ...ledger.arguments import ordinary_values
from ...ledger.clock import Time
from ...ledger.errors import InputError
from ...ledger.store.reader import FilePath
from ...readers.tables.cells import natural_key
from ...writers.notebook import ShownAsTable
from ..billing.settlement import Bill, Settlement, settle

_SUMS = [name for name in Bill.__struct_fields__ if name not in ("account", "start", "end")]


class Difference(Struct, frozen=True):
    """A difference compares one account's bills in two ledgers.

    `change` is the second bill less the first, field by field. A missing bill counts as an empty one.
    """

    account: str
    first_micro: int | None
    second_micro: int | None
    change: Bill


class BillDiff(Struct, ShownAsTable, frozen=True):
    """This compares what two ledgers bill each account for the same slots."""

    currency: str
    start: str
    end: str
    households: list[Difference]
    counterparties: list[Difference]


@ordinary_values
def diff(first: FilePath, second: FilePath, start: Time | None = None, end: Time | None = None) -> BillDiff:
    """Compare what two ledgers bill each account for the same slots."""
    one, other = settle(first, start, end), settle(second, start, end)
    if one.currency != other.currency:
        raise InputError(f"{first} is in {one.currency} but {second} in {other.currency}")
    if (one.start, one.end) != (other.start, other.end):
        raise InputError(
            f"{first} covers {one.start} to {one.end}, but {second} {other.start} to {other.end}; "
            "choose an interval that both cover with --from and --to"
        )
    households = _differences(one, one.bills, other.bills)
    return BillDiff(
        one.currency,
        one.start,
        one.end,
        households,
        _differences(one, one.counterparties, other.counterparties),
    )


def _differences(span: Settlement, first: list[Bill], second: list[Bill]) -> list[Difference]:
    old, new = ({bill.account: bill for bill in bills} for bills in (first, second))
    found = []
    for name in sorted(old | new, key=natural_key):
        pair = old.get(name), new.get(name)
        sums = {field: getattr(pair[1], field, 0) - getattr(pair[0], field, 0) for field in _SUMS}
        first_micro, second_micro = (bill.total_micro if bill else None for bill in pair)
        change = Bill(account=name, start=span.start, end=span.end, **sums)
        found.append(Difference(name, first_micro, second_micro, change))
    return found
