"""The public event stream, as server-sent events."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator

from ...ledger.events.codec import encode
from ..errors import RequestRejected
from ..messages import StreamMessage
from ..operator.public_feed import PublicFeed

MAX_STREAMS = 500
MAX_STREAMS_EACH = 50
MAX_STREAM_S = 3_600
_POLL_S = 0.05
_KEEP_ALIVE_S = 15


def _frame(message: StreamMessage) -> bytes:
    mark = b"" if message.seq is None else b"id: %d\n" % message.seq
    return mark + b"data: " + encode(message) + b"\n\n"


class Streams:
    def __init__(self, feed: PublicFeed) -> None:
        self._feed = feed
        self._open: Counter[str] = Counter()
        self.closing = False

    def open(self, address: str, after: int | None, seconds: float) -> AsyncIterator[bytes]:
        if self._open.total() >= MAX_STREAMS or self._open[address] >= MAX_STREAMS_EACH:
            raise RequestRejected(
                "too-fast", f"an address may hold {MAX_STREAMS_EACH} streams, and all {MAX_STREAMS}"
            )
        return self._follow(
            address, self._feed.posted if after is None else self._feed.posted_up_to(after), seconds
        )

    async def _follow(self, address: str, sent: int, seconds: float) -> AsyncIterator[bytes]:
        """A reader who falls too far behind is cut off, so nothing piles up for it."""
        self._open[address] += 1
        spoke_s = time.monotonic()
        ends_s = spoke_s + seconds
        try:
            yield b"retry: 1000\n\n"
            while not self.closing and (messages := self._feed.messages(sent)) is not None:
                sent += len(messages)
                if messages or time.monotonic() - spoke_s > _KEEP_ALIVE_S:
                    yield b"".join(map(_frame, messages)) or b":\n\n"
                    spoke_s = time.monotonic()
                if time.monotonic() >= ends_s:
                    return
                await asyncio.sleep(_POLL_S)
        finally:
            self._open -= Counter([address])
