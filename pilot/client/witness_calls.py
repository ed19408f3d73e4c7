"""What witnesses and a restore ask of a server, beyond the client's public calls."""

import time

from ..messages import WitnessReport
from ..records.waiting_forecasts import WaitingForecasts
from .client import Client


def report(operator: Client, checkpoint: str | None) -> int:
    """Tell the operator a witness's latest checkpoint, and return how many seconds its clock is ahead."""
    own = WitnessReport(origin=operator.trust.origin, time=int(time.time()), checkpoint=checkpoint)
    return operator._ask(WitnessReport, "/witness-reports", own).time - own.time


def waiting_forecasts(server: Client, first_slot: int, has: str | None = None) -> WaitingForecasts:
    return server._private(WaitingForecasts, "/waiting-forecasts", slot=first_slot, has=has)
