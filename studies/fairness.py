"""How evenly something is shared."""

from collections.abc import Collection


def jain_index(shares: Collection[float]) -> float | None:
    """Jain's fairness index: 1 where all have the same, and 1/n where one of n has everything.

    It has no value where nobody has anything.
    """
    squares = sum(share**2 for share in shares)
    return sum(shares) ** 2 / (len(shares) * squares) if squares else None
