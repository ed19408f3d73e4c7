"""What the user can say about a price file that the file leaves open."""

from typing import Literal

from msgspec import Struct, field

PriceUnit = Literal["per_kwh", "cents_per_kwh", "per_mwh"]


class PriceOptions(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    unit: PriceUnit | None = None
    timezone: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    rows: dict[str, str] = field(default_factory=dict)  # only those with this text under this heading
    gaps: Literal["refuse", "hold"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None


def spell(option: str) -> str:
    return f"tariff.prices = {{ file = …, {'columns' if option == 'column' else option} = … }}"
