"""Integers as people read them, without passing through floating point."""

from decimal import ROUND_HALF_UP, Decimal


def money(amount_micro: int, places: int = 2) -> str:
    rounded = Decimal(amount_micro).scaleb(-6).quantize(Decimal(1).scaleb(-places), ROUND_HALF_UP)
    return f"{rounded if rounded else abs(rounded):f}"


def count_text(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def kwh(energy_wh: int) -> str:
    return f"{Decimal(energy_wh).scaleb(-3):.3f}"


def exact_kwh(energy_mwh: int) -> str:
    """From thousandths of a Wh, with two to six decimals."""
    whole, _, fraction = f"{Decimal(energy_mwh).scaleb(-6):.6f}".partition(".")
    return f"{whole}.{fraction.rstrip('0'):0<2}"
