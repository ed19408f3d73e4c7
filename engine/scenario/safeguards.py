"""A scenario's table [safeguards]. New runs have them all on."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from ..markets.money import MICRO
from ..markets.safeguards import TODAYS_SAFEGUARDS, Safeguards

_Fee = Annotated[float, Meta(ge=0, le=10_000)] | Literal["tariff"]


class SafeguardTerms(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    within_forecast: bool = True
    curtail_at_loss: bool = True
    credits_on_delivery: bool = True
    unused_room_per_kwh: _Fee = "tariff"
    undelivered_per_kwh: _Fee = "tariff"
    tolerance_share: Annotated[float, Meta(ge=0, le=1)] = TODAYS_SAFEGUARDS.tolerance_ppm / MICRO


def safeguards_of(section: SafeguardTerms) -> Safeguards:
    def micro(price: float | str) -> int | None:
        return None if isinstance(price, str) else round(price * MICRO)

    return Safeguards(
        within_forecast=section.within_forecast,
        curtail_at_loss=section.curtail_at_loss,
        credits_on_delivery=section.credits_on_delivery,
        unused_room_micro_per_kwh=micro(section.unused_room_per_kwh),
        undelivered_micro_per_kwh=micro(section.undelivered_per_kwh),
        tolerance_ppm=round(section.tolerance_share * MICRO),
    )


def safeguards_table(safeguards: Safeguards) -> dict[str, Any]:
    def money(price_micro: int | None) -> float | str:
        return "tariff" if price_micro is None else price_micro / MICRO

    return {
        "within_forecast": safeguards.within_forecast,
        "curtail_at_loss": safeguards.curtail_at_loss,
        "credits_on_delivery": safeguards.credits_on_delivery,
        "unused_room_per_kwh": money(safeguards.unused_room_micro_per_kwh),
        "undelivered_per_kwh": money(safeguards.undelivered_micro_per_kwh),
        "tolerance_share": safeguards.tolerance_ppm / MICRO,
    }
