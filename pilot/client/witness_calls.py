"""What witnesses and a restore ask of a server, beyond the client's public calls."""

import time

from ...ledger.crypto.trust import GROWTH_SUFFIX
from ..messages import WitnessReport
from ..records.waiting_forecasts import WaitingForecasts
from .client import Client


def report(operator: Client, checkpoint: str | None) -> int:
    """Tell the operator a witness's latest checkpoint, and return how many seconds its clock is ahead."""
    own = WitnessReport(origin=operator.trust.origin, time=int(time.time()), checkpoint=checkpoint)
    return operator._ask(WitnessReport, "/witness-reports", own).time - own.time


def name_of(witness: Client) -> str:
    """The name under which the witness at a URL also reports, so that it is counted once."""
    return witness._text("/growth-key", {}, signed=False).partition("+")[0].removesuffix(GROWTH_SUFFIX)


def waiting_forecasts(server: Client, first_slot: int, has: str | None = None) -> WaitingForecasts:
    return server._private(WaitingForecasts, "/waiting-forecasts", slot=first_slot, has=has)
