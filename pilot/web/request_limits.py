"""How much may be asked, and how fast."""

import time
from collections import OrderedDict
from collections.abc import Hashable

from ..errors import RequestRejected

MAX_BODY_BYTES = 128 * 1024
MAX_HEAD_BYTES = 16 * 1024
REQUEST_TIMEOUT_S = 10
MAX_CONNECTIONS = 2_000
MEMBER_RATE = 20.0
ADDRESS_RATE = 100.0
BURST_S = 2.0
_KEPT_BUCKETS = 50_000


class Buckets:
    """A token bucket for each sender. It holds two seconds' worth of requests."""

    def __init__(self, rate: float, sender: str) -> None:
        self._rate, self._sender = rate, sender
        self._most = max(rate * BURST_S, 1.0)
        self._levels: OrderedDict[Hashable, tuple[float, float]] = OrderedDict()

    def _level(self, key: Hashable, now_s: float) -> float:
        level, then_s = self._levels.get(key, (self._most, now_s))
        return min(level + (now_s - then_s) * self._rate, self._most)

    def check(self, key: Hashable) -> None:
        if self._level(key, time.monotonic()) < 1:
            raise RequestRejected(
                "too-fast", f"each {self._sender} may send {self._rate:g} requests a second"
            )

    def charge(self, key: Hashable, tokens: float = 1) -> None:
        now_s = time.monotonic()
        self._levels[key] = self._level(key, now_s) - tokens, now_s
        self._levels.move_to_end(key)
        if len(self._levels) > _KEPT_BUCKETS:
            self._levels.popitem(last=False)


class Rates:
    """A request counts against its address until it proves to be a member's, so no one spends another's rate."""

    def __init__(self, member_rate: float = MEMBER_RATE, address_rate: float = ADDRESS_RATE) -> None:
        self.members = Buckets(member_rate, "member")
        self.addresses = Buckets(address_rate, "address")

    def transfer(self, address: str, member: Hashable) -> None:
        self.addresses.charge(address, -1)
        self.members.charge(member)
