"""The operator's service."""

import asyncio
import gc
import sys
import threading
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from contextlib import asynccontextmanager, closing, contextmanager
from functools import cache
from typing import Annotated

from fastapi import FastAPI, Header, Query, Request, Response
from fastapi.responses import StreamingResponse
from threadpoolctl import threadpool_limits

from ...ledger.arguments import ordinary_values
from ...ledger.crypto.keyfiles import Passphrase
from ...ledger.events import MAX_INTEGER
from ...ledger.store.reader import FilePath
from ...replay.billing.settlement import Period, Settlement
from .. import messages
from ..errors import RequestRejected
from ..messages import Acknowledgement, Cosignatures, Finality, RosterRequest
from ..operator import views
from ..operator.sequencer import SEAL_EVERY_S, Sequencer
from ..records import personal
from .api import Api, Lane, R, addressed_body, body_of, json
from .hosting import Listener, hosted
from .intake import Intake
from .pages import live_page
from .request_limits import ADDRESS_RATE, MEMBER_RATE, Rates
from .roll_call import WITNESS_WAIT_S, add_report_route, roll_call
from .routes.households import HouseholdRoutes
from .routes.inverters import add_inverter_routes
from .routes.monitoring import Monitoring
from .routes.query_values import AnyHousehold, From, Household, To
from .routes.records import Records
from .routes.terms import add_terms_routes
from .stream import MAX_STREAM_S, Streams

_ABOUT = (
    "Signed orders in, signed receipts out. Energy is in Wh, money in millionths of the currency, and keys "
    "and signatures in base64. Every request is safe to send again."
)


class Service:
    def __init__(self, sequencer: Sequencer, rates: Rates) -> None:
        self._sequencer = sequencer
        self._intake = Intake(sequencer, rates)
        self.streams = Streams(sequencer.feed)
        self._api = Api("The operator's API", _ABOUT, rates, self._lifespan)
        self._records = Records(
            self._api, sequencer.archive, lambda: sequencer.operator.exchange.roster.members.values()
        )
        self._households = HouseholdRoutes(self._api, sequencer, self._intake, self._records)
        self._add_trading()  # routes are tried in order, and these are the busiest
        self._add_administration()
        self._add_market()
        self._add_personal()
        self._households.add_routes()
        add_inverter_routes(self._api, sequencer, self._intake, self._records)
        self._records.add_routes()
        add_terms_routes(self._api, self._intake, self._records, sequencer.genesis.origin)
        add_report_route(self._api, sequencer.trust, sequencer.word)
        self._monitoring = Monitoring(self._api, sequencer, self._records, lambda: self._timekeeper.done())
        self.app = self._api.finish()

    @asynccontextmanager
    async def _lifespan(self, app: FastAPI) -> AsyncIterator[None]:
        self._timekeeper = asyncio.create_task(self._intake.keep_time())
        summing = asyncio.create_task(self._households.keep_sums())
        watching = asyncio.create_task(self._monitoring.keep_watch())
        yield
        watching.cancel()
        summing.cancel()
        self._timekeeper.cancel()

    def _body(self, request: Request, kind: type[R]) -> R:
        return addressed_body(request, kind, self._sequencer.genesis.origin)

    def _add_trading(self) -> None:
        api, intake = self._api, self._intake

        @api.route("POST", "/orders", "signed body", takes=messages.SignedOrder, gives=Acknowledgement)
        async def order(request: Request) -> Response:
            """Place an order in the open slot"""
            event = self._body(request, messages.SignedOrder).event()
            return json(await intake.trade(event, request.scope["address"]))

        @api.route(
            "POST", "/cancellations", "signed body", takes=messages.SignedCancel, gives=Acknowledgement
        )
        async def cancel(request: Request) -> Response:
            """Withdraw a resting order"""
            event = self._body(request, messages.SignedCancel).event()
            return json(await intake.trade(event, request.scope["address"]))

        @api.route("POST", "/forecasts", "signed body", takes=messages.SignedForecast, gives=messages.Queued)
        async def forecast(request: Request) -> Response:
            """Send a meter agent's forecast for a slot that has not opened yet"""
            event = self._body(request, messages.SignedForecast).event()
            return json(await intake.forecast(event, request.scope["address"]))

        @api.route("POST", "/readings", "signed body", takes=messages.SignedReadings, gives=Acknowledgement)
        async def record_readings(request: Request) -> Response:
            """Send a meter agent's readings for a slot that has been delivered"""
            event = self._body(request, messages.SignedReadings).event()
            return json(await intake.read(event, request.scope["address"]))

    def _add_administration(self) -> None:
        api, intake = self._api, self._intake

        @api.route("POST", "/roster", "operator", takes=RosterRequest, gives=Acknowledgement)
        async def change_roster(request: Request) -> Response:
            """Add a member, remove one, or revoke its key"""
            if not self._records.caller(request).is_operator:
                raise RequestRejected("forbidden", "only the operator changes the roster")
            message = self._body(request, RosterRequest)
            return json(await intake.change_roster(message.change, message.after))

        @api.route("POST", "/rekeys", "signed body", takes=messages.SignedRekey, gives=Acknowledgement)
        async def rekey(request: Request) -> Response:
            """Replace a member's key"""
            event = self._body(request, messages.SignedRekey).event()
            return json(await intake.rekey(event, request.scope["address"]))

        @api.route("POST", "/cosignatures", "signed body", takes=Cosignatures, gives=Finality)
        async def cosign(request: Request) -> Response:
            """Hand in a witness's cosignatures"""
            self._sequencer.cosign(body_of(request, Cosignatures))  # pyright: ignore[reportArgumentType]
            return json(Finality(self._sequencer.feed.final_size))

    def _add_market(self) -> None:
        api, current = self._api, self._intake.current
        page = cache(lambda: live_page(self._sequencer.genesis.origin))

        @api.app.get("/", include_in_schema=False)
        async def home() -> Response:
            return Response(page(), media_type="text/html")

        @api.route("GET", "/market", "anyone", gives=messages.Market)
        async def market() -> Response:
            """The clock, the latest slot, the tariff and the witnesses"""
            return json(views.market(current()))

        @api.route("GET", "/book", "anyone", gives=messages.OrderBook)
        async def book() -> Response:
            """The resting orders by price, without their traders"""
            return json(views.book(current()))

        @api.route("GET", "/slots", "anyone", gives=list[messages.SlotSummary])
        async def slots() -> Response:
            """The price, volume and finality of the latest 96 slots"""
            return json(current().feed.summaries())

        @api.route("GET", "/signal", "anyone", gives=messages.Permission)
        async def signal(household: Household) -> Response:
            """The permission signal for one connection"""
            return json(views.permission(current(), household))

        @api.route("GET", "/events", "anyone", gives="text/event-stream")
        async def events(
            request: Request,
            seconds: Annotated[float, Query(ge=0, le=MAX_STREAM_S)] = MAX_STREAM_S,
            last_event_id: Annotated[int | None, Header(ge=0, le=MAX_INTEGER)] = None,
        ) -> Response:
            """Orders, trades, slots and checkpoints as they happen, without names"""
            frames = self.streams.open(request.scope["address"], last_event_id, seconds)
            return StreamingResponse(frames, media_type="text/event-stream")

    def _add_personal(self) -> None:
        api, sequencer, caller_of, lane = self._api, self._sequencer, self._records.caller, Lane()

        @api.route("GET", "/standing", "owner", gives=messages.Standing)
        async def standing(request: Request, household: Household) -> Response:
            """A household's forecast, resting order and trades in the latest slot"""
            (caller := caller_of(request)).check_reads(household)
            if household in self._intake.current().departed and not caller.reads_all:
                raise RequestRejected(
                    "forbidden", f"this slot still belongs to the last occupant of {household}"
                )
            return json(views.standing(sequencer, household))

        @api.route("GET", "/bills", "owner", gives=Settlement)
        async def bills(
            request: Request,
            household: AnyHousehold = None,
            start: From = None,
            end: To = None,
            period: Period | None = None,
        ) -> Response:
            """Bills for the closed slots of at most 32 days, by default the latest"""
            if household is not None:
                return json(await self._households.bills(request, household, start, end, period))
            caller_of(request).check_reads(None)
            sources = sequencer.archive, sequencer.folder.trust
            return json(await lane.run(lambda: personal.every_bill(*sources, start, end, period)))

        @api.route("GET", "/readings", "owner", gives=list[messages.MeterReading])
        async def readings(
            request: Request, household: Household, start: From = None, end: To = None
        ) -> Response:
            """A household's meter readings for at most 32 days, by default the latest"""
            (caller := caller_of(request)).check_reads(household)
            return json(
                await lane.run(lambda: personal.readings(sequencer.archive, caller, household, start, end))
            )


@contextmanager
def serving(sequencer: Sequencer, listener: Listener, rates: Rates) -> Iterator[str]:
    """Serve from a thread, and yield the URL."""
    service = Service(sequencer, rates)
    with hosted(service.app, listener) as url:
        try:
            yield url
        finally:
            service.streams.closing = True


@ordinary_values
def serve(
    folder: FilePath,
    *,
    host: str = "127.0.0.1",
    port: int = 8470,
    tls_cert: FilePath | None = None,
    tls_key: FilePath | None = None,
    proxy: str | None = None,
    speed: float | None = None,
    seal_every_s: float = SEAL_EVERY_S,
    member_rate: float = MEMBER_RATE,
    address_rate: float = ADDRESS_RATE,
    passphrase: Passphrase = None,
    plugins: Iterable[FilePath] = (),
    witnesses: Iterable[str] = (),
    witness_wait_s: float = WITNESS_WAIT_S,
    ca: FilePath | None = None,
    ready: Callable[[str], None] | None = None,
    stop: threading.Event | None = None,
) -> None:
    """Operate the pilot in `folder` until `stop` is set. `ready` gets the URL once orders are taken.

    `speed` is how many times as fast as real time the clock runs. It is remembered.

    It raises IntegrityError if the ledger has been altered, or if a witness is ahead of it. It asks the
    `witnesses` at these URLs, with the certificates in `ca`, and waits `witness_wait_s` for the others to report.
    """
    stop = stop or threading.Event()
    with (
        threadpool_limits(1),
        closing(Listener(host, port, tls_cert, tls_key, proxy, passphrase)) as listener,
        closing(
            Sequencer(
                folder,
                speed=speed,
                passphrase=passphrase,
                plugins=plugins,
                seal_every_s=seal_every_s,
                word=roll_call(folder, listener, list(witnesses), ca, witness_wait_s, stop),
            )
        ) as sequencer,
    ):
        began_s = sequencer.clock.now_s()
        while (
            not sequencer.hold()
            and not sequencer.advance()
            and (sequencer.due_s() or began_s) < began_s
            and not stop.is_set()
        ):
            pass  # slots that ended while the service was down
        # Neither a collection of all that was imported, nor a thread that sums bills, should hold up an order.
        gc.freeze()
        sys.setswitchinterval(0.001)
        with serving(sequencer, listener, Rates(member_rate, address_rate)) as url:
            if ready:
                ready(url)
            while not stop.wait(1):  # Windows interrupts no endless wait
                pass
