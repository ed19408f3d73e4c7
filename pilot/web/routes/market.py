"""The routes that show the market to anyone."""

from functools import cache
from typing import Annotated

from fastapi import Header, Query, Request, Response
from fastapi.responses import StreamingResponse

from ....ledger.events import MAX_INTEGER
from ... import messages
from ...operator import views
from ..api import Api, json
from ..intake import Intake
from ..pages import live_page
from ..stream import MAX_STREAM_S, Streams
from .query_values import Household


def add_market_routes(api: Api, intake: Intake, streams: Streams, origin: str) -> None:
    current, page = intake.current, cache(lambda: live_page(origin))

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
        frames = streams.open(request.scope["address"], last_event_id, seconds)
        return StreamingResponse(frames, media_type="text/event-stream")
