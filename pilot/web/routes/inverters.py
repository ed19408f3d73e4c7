"""The route that inverters and their bridges ask."""

from typing import Annotated

from fastapi import Query, Request, Response
from msgspec.structs import replace

from ....ledger.events import MAX_NAME_BYTES
from ...errors import RequestRejected
from ...messages.export_limits import ExportLimits
from ...operator.export_limits import DeliveryLimits
from ...operator.sequencer import Sequencer
from ..api import Api, json
from ..intake import Intake
from .records import Records

OneHome = Annotated[
    str | None, Query(max_length=MAX_NAME_BYTES, description="Without it, all that the key may read.")
]


def add_inverter_routes(api: Api, sequencer: Sequencer, intake: Intake, records: Records) -> None:
    limits = DeliveryLimits(sequencer)

    @api.route("GET", "/export-limits", "owner", gives=ExportLimits)
    async def export_limits(request: Request, household: OneHome = None) -> Response:
        """The watts that a home may feed in now, for that home or its meter agent"""
        caller, members = records.caller(request), intake.current().operator.exchange.roster.members
        agents = [member for name in caller.names if (member := members[name]).role == "meter"]

        def may_read(home: str) -> bool:
            is_metered = any(not agent.loads or home in agent.loads for agent in agents)
            return caller.reads_all or is_metered or (home in caller.names and home not in sequencer.departed)

        if household is not None and not may_read(household):
            raise RequestRejected(
                "forbidden", f"the limit of {household} is for it and its meter agent alone"
            )
        now = limits.now()
        homes = [
            each for each in now.homes if may_read(each.household) and household in (None, each.household)
        ]
        if household is not None and not homes:
            raise RequestRejected("not-found", f"{household} is no household in slot {now.slot}")
        return json(replace(now, homes=homes))
