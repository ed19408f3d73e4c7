"""The most energy that the feeder could take from the homes, within the same limits."""

import numpy as np

from ..most_exports import most_exports_wh
from .delivery import SchemeRun


class Bound:
    """Schemes without batteries ask the same of every slot, so answers are kept."""

    def __init__(self) -> None:
        self._known: dict[tuple[int, bytes], int] = {}

    def of(self, delivery: SchemeRun) -> int:
        """Slot by slot: of what the homes offered, beside what they and the community battery drew."""
        total_wh = 0
        for slot in delivery.slots():
            metered_wh = delivery.metered_wh[slot.number]
            flexible_wh = np.clip(metered_wh - slot.demand_wh, 0, slot.flexible_wh)
            drawn_wh = np.where(delivery.is_home, flexible_wh, metered_wh)
            offered_wh = np.maximum(slot.surplus_wh, -metered_wh) * delivery.is_home
            key = slot.number, np.array([slot.demand_wh, drawn_wh, offered_wh]).tobytes()
            if key not in self._known:
                self._known[key] = int(most_exports_wh(slot.state_with(drawn_wh), offered_wh).sum())
            total_wh += self._known[key]
        return total_wh
