"""Whether the operator is well: it takes orders, and the witnesses make them final."""

import logging
import time

from ..messages import Health
from .sequencer import Sequencer

FINAL_WITHIN_S = 30.0

log = logging.getLogger(__name__)


class HealthWatch:
    """`look` must be called every few seconds, since it notes how long a checkpoint has waited."""

    def __init__(self, sequencer: Sequencer) -> None:
        self._sequencer = sequencer
        self._awaited_size, self._since = sequencer.feed.sealed_size, time.monotonic()
        self._told: str | None = None

    def look(self) -> Health:
        sequencer, feed = self._sequencer, self._sequencer.feed
        if feed.final_size >= self._awaited_size:
            self._awaited_size, self._since = feed.sealed_size, time.monotonic()
        if problem := sequencer.hold() or (sequencer.fault and "the server's log says why"):
            return Health("failing", feed.size, feed.final_size, problem)
        if (problem := sequencer.unpriced or self._without_quorum()) != self._told:
            log.warning("%s.", f"Degraded: {problem}" if problem else "The pilot is well again")
            self._told = problem
        return Health("degraded" if problem else "ok", feed.size, feed.final_size, problem)

    def _without_quorum(self) -> str | None:
        feed = self._sequencer.feed
        if feed.final_size >= self._awaited_size or time.monotonic() - self._since < FINAL_WITHIN_S:
            return None
        late = ", ".join(name for name, each in feed.witnesses.items() if each.size < self._awaited_size)
        return f"no quorum has cosigned the first {self._awaited_size:,} events; it waits for {late}"
