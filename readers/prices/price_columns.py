"""Which columns of a table hold prices, and in what unit and currency."""

import re

from ..tables import Column, Table
from ..tables.cells import fold, normalise
from ..tables.units import join_units
from .options import PriceOptions, PriceUnit, spell

TIME_NAMES = ("time", "clock", "end")
MICRO_PER_KWH: dict[PriceUnit, int] = {"per_kwh": 1_000_000, "cents_per_kwh": 10_000, "per_mwh": 1_000}

_ROLES = {
    "feed_in": re.compile(r"feed ?in|export|outgoing|einspeis|teruglever"),
    "import": re.compile(r"\bimport|bezug|value exc vat|unit rate"),
    "spot": re.compile(r"spot|price|preis|prijs|pris|prix|precio|prezzo|[mk]wh"),
}
_CENTS = re.compile(r"(\b(c|ct|cts|p|pence|ore|rp|gr|snt)|cents?|¢) (per |pro )?kwh|value (exc|inc) vat")
_CURRENCIES = re.compile(r"\b(eur|gbp|usd|chf|nok|sek|dkk|pln|czk|huf|ron|bgn|aud|nzd)\b")
_SYMBOLS = {"€": "EUR", "£": "GBP", "value exc vat": "GBP"}


def words(text: str) -> str:
    return " ".join(re.split(r"[^a-z0-9€£¢]+", fold(join_units(text)))).strip()


def named(table: Table, heading: str, key: str) -> Column:
    """The column with this heading, or else the only one whose heading holds these words."""
    if column := table.headed(heading):
        return column
    found = [
        each
        for each in table.columns
        if normalise(heading) and f" {words(heading)} " in f" {words(each.name)} "
    ]
    if len(found) != 1:
        raise table.error(f"{key}: {len(found) or 'no'} columns match {heading!r}; it has {table.headings()}")
    return found[0]


def price_columns(table: Table, options: PriceOptions, times: list[Column]) -> dict[str, Column]:
    """By the name that formulas use. If the user names any, only those are read."""
    if given := {name: text for name, text in options.columns.items() if name not in TIME_NAMES}:
        return {name: named(table, text, f"columns.{name}") for name, text in given.items()}
    others = [each for each in table.columns if all(each.index != time.index for time in times)]
    if any("exc vat" in words(each.name) for each in others):  # VAT is the tariff's to add
        others = [each for each in others if "inc vat" not in words(each.name)]
    found: dict[str, list[Column]] = {}
    for column in others:
        role = next((role for role, pattern in _ROLES.items() if pattern.search(words(column.name))), None)
        if role and (role != "spot" or column.kind() == "number"):
            found.setdefault(role, []).append(column)
    if not found:
        found = {"spot": [each for each in others if each.kind() == "number"]}
    for role, columns in found.items():
        if len(columns) != 1:
            raise table.error(
                f"{len(columns) or 'no'} columns could hold the {role} price, among {table.headings()}; choose one "
                f'with tariff.prices = {{ file = …, columns = {{ {role} = "HEADING" }} }}'
            )
    return {role: columns[0] for role, columns in found.items()}


def _unit_text(table: Table, column: Column) -> str:
    units = table.headed("unit")
    labels = [each for each in units.labels()[0] if each] if units else []
    if len(set(map(words, labels))) > 1:
        raise table.error(
            f"the unit changes from {labels[0]!r} to {labels[1]!r}; split the file", None, units
        )
    return words(" ".join([column.name, *labels[:1]]))


def unit_of(table: Table, column: Column, options: PriceOptions) -> PriceUnit:
    text = _unit_text(table, column)
    if options.unit:
        return options.unit
    if _CENTS.search(text):
        return "cents_per_kwh"
    if "kwh" in text:
        return "per_kwh"
    # Nord Pool heads a column `SE3 Price (EUR)`, and means per MWh.
    if "mwh" in text or any(words(each.name).startswith("delivery start cet") for each in table.columns):
        return "per_mwh"
    raise table.error(
        f"the heading has no unit; give {', '.join(MICRO_PER_KWH)} in {spell('unit')}", None, column
    )


def currency_of(table: Table, column: Column) -> str | None:
    text = _unit_text(table, column)
    if match := _CURRENCIES.search(text):
        return match[1].upper()
    return next((code for symbol, code in _SYMBOLS.items() if symbol in text), None)
