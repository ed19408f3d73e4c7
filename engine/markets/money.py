"""The one rounding rule, and the accounts that are not households."""

RETAILER = "retailer"
NETWORK = "network"
SINKING_FUND = "sinking_fund"
HOUSE_ACCOUNTS = (RETAILER, NETWORK, SINKING_FUND)

MICRO = 1_000_000


def cost_micro(energy_wh: int, price_micro_per_kwh: int) -> int:
    """Halves round away from zero, so that a reversal cancels exactly."""
    product = energy_wh * price_micro_per_kwh
    return (product + 500) // 1000 if product >= 0 else -((500 - product) // 1000)
