"""A typed client for a pilot's operator. It signs what it sends, and checks every receipt that it gets."""

import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeVar

from msgspec.structs import replace

from ...ledger.arguments import ordinary_values
from ...ledger.crypto.keyfiles import Passphrase, read_private_key
from ...ledger.crypto.keys import PrivateKey, public_key
from ...ledger.crypto.statements import Signed, sign
from ...ledger.crypto.trust import Trust
from ...ledger.errors import InputError, IntegrityError
from ...ledger.events import (
    Cancel,
    Event,
    Forecast,
    Join,
    Leave,
    Member,
    Order,
    Outlook,
    Reading,
    Readings,
    Rekey,
    Revoke,
    Role,
    Side,
    StandingOrder,
)
from ...ledger.events.codec import encode
from ...ledger.events.contests import Contest
from ...readers.tables import decode_text
from .. import messages
from ..disputes.receipts import open_receipt, unstamped
from ..errors import RequestRejected, Unreachable
from ..folder import FilePath
from ..messages import (
    Acknowledgement,
    Cosignature,
    Market,
    MeterReading,
    OrderBook,
    Page,
    StreamMessage,
    request_body,
)
from ..meter_messages import ExportLimits
from .household_calls import HouseholdCalls
from .terms_calls import TermsCalls
from .transport import TIMEOUT_S, Transport

if TYPE_CHECKING:
    from ...replay.billing.settlement import Period, Settlement
    from ..disputes.evidence import ReceiptCheck

T = TypeVar("T")

_SERIES_TRIES = 3
_ROUTES = {
    Order: "/orders",
    Cancel: "/cancellations",
    Forecast: "/forecasts",
    Readings: "/readings",
    Rekey: "/rekeys",
    StandingOrder: "/standing-orders",
    Contest: "/contests",
}


def _how_to_repeat(event: Signed) -> str:
    if not isinstance(event, Order | Cancel):
        return "send it again"
    limit = f", max-charge {event.max_charge_micro_per_kwh / 1e6:f}" if isinstance(event, Order) else ""
    return f"send it again with slot {event.slot}{limit} and id {event.id}"


class Client(HouseholdCalls, TermsCalls):
    """A client talks to a pilot's operator or to one of its witnesses.

    `key` is a PEM file or a key, and `name` its member's. Public data needs neither.

    `trust` is the trust file; without it the server's own word is taken for the keys. `ca` holds the
    certificates to trust for TLS. A request is sent again for up to `patience_s` while the server is down or
    busy. After that it raises `Unreachable`, and a request that is rejected raises `RequestRejected`.
    """

    def __init__(
        self,
        url: str,
        key: FilePath | PrivateKey | None = None,
        name: str | None = None,
        *,
        trust: FilePath | Trust | None = None,
        passphrase: Passphrase = None,
        ca: FilePath | None = None,
        patience_s: float = 10,
        timeout_s: float = TIMEOUT_S,
    ) -> None:
        self._key = key if isinstance(key, PrivateKey | None) else read_private_key(key, passphrase)
        self._name = name
        self._last_id = 0
        if isinstance(trust, Trust):
            self.trust = trust
        elif trust is not None:
            text = decode_text(trust)
            try:
                self.trust = Trust.parse(text)
            except InputError as error:
                raise InputError(f"{trust}: {error}") from None
        self._transport = Transport(url, ca, patience_s, timeout_s)
        self.url = self._transport.url

    def close(self) -> None:
        """Close the connection. Leaving a `with` block does the same."""
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @cached_property
    def trust(self) -> Trust:
        """Return the trusted keys, which are fetched from the server if no trust file was given."""
        return Trust.parse(self._transport.call("/trust").decode(errors="replace"))

    @property
    def name(self) -> str:
        """Return the member's name, or raise InputError if the client has none."""
        if self._name is None:
            raise InputError("this needs a member's name")
        return self._name

    @property
    def _signer(self) -> tuple[PrivateKey, str]:
        if self._key is None:
            raise InputError("this needs a member's private key")
        return self._key, self.trust.origin

    def _public(self, kind: type[T], path: str, **query: object) -> T:
        return self._transport.decode(self._transport.call(path, query), kind)

    def _private(self, kind: type[T], path: str, **query: object) -> T:
        return self._transport.decode(self._transport.call(path, query, signer=self._signer), kind)

    def market(self) -> Market:
        """Return the market's clock, its latest slot, its tariff and its witnesses."""
        return self._public(Market, "/market")

    def book(self) -> OrderBook:
        """Return the resting orders by price, without their traders."""
        return self._public(OrderBook, "/book")

    def slots(self) -> list[messages.SlotSummary]:
        """Return the price, volume and finality of the latest 96 slots."""
        return self._public(list[messages.SlotSummary], "/slots")

    def signal(self, household: str | None = None) -> messages.Permission:
        """Return the permission signal for a household, by default the client's own."""
        return self._public(messages.Permission, "/signal", household=household or self.name)

    @ordinary_values
    def events(self, *, after: int | None = None, seconds: float | None = None) -> Iterator[StreamMessage]:
        """Yield the public stream, from now or from the notice after event `after`, for an hour at most."""
        headers = {} if after is None else {"Last-Event-ID": str(after)}
        for line in self._transport.lines("/events", {"seconds": seconds}, headers):
            if line.startswith("data: "):
                yield self._transport.decode(line.removeprefix("data: ").encode(), StreamMessage)

    def standing(self, household: str | None = None) -> messages.Standing:
        """Return a household's forecast, resting order and trades in the latest slot."""
        return self._private(messages.Standing, "/standing", household=household or self.name)

    @ordinary_values
    def bills(
        self,
        start: str | None = None,
        end: str | None = None,
        *,
        household: str | None = None,
        period: "Period | None" = None,
    ) -> "Settlement":
        """Return the client's own bills, or everyone's if it has no name and may read them."""
        from ...replay.billing.settlement import Settlement

        query = {"household": household or self._name, "from": start, "to": end, "period": period}
        return self._private(Settlement, "/bills", **query)

    @ordinary_values
    def readings(
        self, start: str | None = None, end: str | None = None, *, household: str | None = None
    ) -> list[MeterReading]:
        """Return a household's meter readings for at most 32 days, by default the latest."""
        query = {"household": household or self.name, "from": start, "to": end}
        return self._private(list[MeterReading], "/readings", **query)

    def export_limits(self, household: str | None = None) -> ExportLimits:
        """Return the watts that a home may feed in now, by default for every home that the key may read."""
        return self._private(ExportLimits, "/export-limits", household=household)

    def _turn(self, slot: int | None, id: int | None) -> tuple[int, int]:
        """Ids must rise. Taken from the clock, they do so across restarts too."""
        if id is None:
            id = self._last_id = max(self._last_id + 1, time.time_ns() // 1000)
        return (self.market().slot or 0) if slot is None else slot, id

    def _send(self, event: Signed) -> tuple[Signed, bytes]:
        key, origin = self._signer
        event = sign(origin, event, key)
        try:
            return event, self._transport.call(_ROUTES[type(event)], body=request_body(origin, event))
        except Unreachable as error:
            raise Unreachable(f"{error}. It may have been taken; {_how_to_repeat(event)}") from None

    def _checked(self, event: Event, answer: bytes) -> Acknowledgement:
        acknowledgement = self._transport.decode(answer, Acknowledgement)
        try:
            promise = open_receipt(acknowledgement.receipt, self.trust)
        except InputError as error:
            raise IntegrityError(f"{self.url} gave a worthless receipt: {error}") from None
        if promise.seq != acknowledgement.seq or unstamped(promise.event) != event:
            raise IntegrityError(f"{self.url} gave a receipt for something else than was sent")
        return acknowledgement

    @ordinary_values
    def order(
        self,
        side: Side,
        energy_wh: int,
        price_micro_per_kwh: int,
        *,
        max_charge_micro_per_kwh: int | None = None,
        end_price_micro_per_kwh: int | None = None,
        slot: int | None = None,
        id: int | None = None,
    ) -> Acknowledgement:
        """Replace the trader's resting order. With the same `slot` and `id`, it takes effect only once.

        If no cap on network charges is given, the cap is what leaves the trader no worse off than at retail.
        """
        if max_charge_micro_per_kwh is None:
            latest, limit = self._own_limit(side)
            ends = [end for end in (price_micro_per_kwh, end_price_micro_per_kwh) if end is not None]
            gap = limit - max(ends) if side == "buy" else min(ends) - limit
            max_charge_micro_per_kwh, slot = max(gap, 0), latest if slot is None else slot
        slot, number = self._turn(slot, id)
        prices = price_micro_per_kwh, max_charge_micro_per_kwh
        order = Order(slot, 0, self.name, number, side, energy_wh, *prices, b"", end_price_micro_per_kwh)
        return self._trade(order, is_own_id=id is None)

    def _trade(self, event: Order | Cancel, *, is_own_id: bool) -> Acknowledgement:
        """An id that the client chose steps over one that was used before, as by a clock that was ahead."""
        try:
            return self._checked(*self._send(event))
        except RequestRejected as rejection:
            used = re.search(r"has used id ([0-9]{1,16}) in", rejection.message)
            if not (is_own_id and rejection.reason == "replayed" and used):
                raise
        return self._checked(*self._send(replace(event, id=int(used[1]) + 1)))

    def _own_limit(self, side: Side) -> tuple[int | None, int]:
        """The latest slot, and the price at which a trade in it is as good as the trader's tariff."""
        with suppress(RequestRejected):  # the order itself will be told why
            standing = self.standing()
            if (limit := standing.buy_limit if side == "buy" else standing.sell_limit) is not None:
                return standing.slot, limit
        market = self.market()
        return market.slot, market.import_price if side == "buy" else market.feed_in_price

    @ordinary_values
    def cancel(self, *, slot: int | None = None, id: int | None = None) -> Acknowledgement:
        """Withdraw the trader's resting order."""
        slot, number = self._turn(slot, id)
        return self._trade(Cancel(slot, 0, self.name, number, b""), is_own_id=id is None)

    @ordinary_values
    def send_forecast(
        self, slot: int, rows: Sequence[tuple[str, int, int, int, int]], storage_wh: Sequence[int] = ()
    ) -> messages.Queued:
        """Send a meter agent's forecast for a slot that has not opened yet, or correct its earlier one.

        Each of up to 300 rows is a load with its demand, surplus and flexible Wh, and its var. `storage_wh`
        has an entry for each row: what a battery could take in, or if negative give out, were it traded.
        """
        forecast = Forecast.of(slot, self.name, [Outlook(*row) for row in rows], storage_wh)
        return self._transport.decode(self._send(forecast)[1], messages.Queued)

    @ordinary_values
    def send_readings(
        self, slot: int, rows: Sequence[tuple[str, int, int]], revision: int = 0
    ) -> Acknowledgement:
        """Send a meter agent's readings for a slot that has been delivered.

        Each of up to 300 rows is a household with its imported and exported Wh. The readings replace another
        agent's whatever its revision, and this agent's own only if `revision` is higher.
        """
        readings = Readings(slot, self.name, revision, tuple(Reading(*row) for row in rows), b"")
        for _ in range(_SERIES_TRIES):
            try:
                return self._checked(*self._send(readings))
            except RequestRejected as rejection:
                series = rejection.message.rpartition(" ")[2]
                if rejection.reason != "outranked" or not series.isdecimal():
                    raise
                readings = replace(readings, series=int(series), v=2)
        return self._checked(*self._send(readings))

    def rekey(self, key: PrivateKey) -> Acknowledgement:
        """Put a new key on the roster, and sign with it from now on. Any standing order is signed again."""
        standing = None
        with suppress(RequestRejected):  # only a household has one
            standing = self.home().standing_order
        acknowledgement = self._checked(
            *self._send(Rekey(self.name, self.market().slot or 0, public_key(key), b""))
        )
        self._key = key
        if standing:
            limits = standing.buy_micro_per_kwh, standing.sell_micro_per_kwh
            self.set_limits(*limits, max_charge_micro_per_kwh=standing.max_charge_micro_per_kwh)
        return acknowledgement

    def _change_roster(self, change: Join | Leave | Revoke) -> Acknowledgement:
        request = messages.RosterRequest(origin=self.trust.origin, after=self.market().size, change=change)
        return self._checked(
            change, self._transport.call("/roster", body=encode(request), signer=self._signer)
        )

    @ordinary_values
    def join(
        self,
        name: str,
        role: Role,
        key: bytes,
        *,
        capacity_w: int = 0,
        credit_micro: int | None = None,
        loads: Sequence[str] = (),
    ) -> Acknowledgement:
        """Add a member with this public key. Like `leave` and `revoke`, it needs the operator's key.

        A meter agent with `loads` signs forecasts and readings for those alone.
        """
        member = Member(name, role, key, capacity_w, credit_micro, tuple(loads))
        return self._change_roster(Join(member, v=2 if loads else 1))

    def leave(self, name: str) -> Acknowledgement:
        """Take a member off the roster. This needs the operator's key."""
        return self._change_roster(Leave(name))

    def revoke(self, name: str) -> Acknowledgement:
        """Revoke a member's key. This needs the operator's key."""
        return self._change_roster(Revoke(name))

    def _text(self, path: str, query: dict[str, Any], *, signed: bool) -> str:
        return self._transport.call(path, query, signer=self._signer if signed else None).decode(
            errors="replace"
        )

    @ordinary_values
    def checkpoint(self, size: int | None = None, *, final: bool = False) -> str:
        """Return a checkpoint that the trusted operator and validator have signed."""
        note = self._text("/checkpoint", {"size": size, "final": final or None}, signed=False)
        try:
            self.trust.open(note)
        except InputError as error:
            raise IntegrityError(f"{self.url} gave no checkpoint: {error}") from None
        return note

    @ordinary_values
    def prove(self, seq: int) -> str:
        """Return the inclusion proof of an event, for `wattledger check-proof`."""
        return self._text("/proofs/inclusion", {"seq": seq}, signed=True)

    @ordinary_values
    def prove_growth(self, old_size: int, size: int | None = None) -> str:
        """Return the consistency proof between two checkpoints."""
        return self._text("/proofs/consistency", {"old": old_size, "size": size}, signed=True)

    def check_receipt(self, receipt: str) -> "ReceiptCheck":
        """Ask an operator or a witness what became of a receipt, and check the proof in its answer."""
        from ..disputes.evidence import ReceiptCheck

        answer = self._transport.call("/proofs/receipt", body=receipt.encode())
        return self._transport.decode(answer, ReceiptCheck).confirmed(receipt, self.trust)

    def page(self, start: int) -> Page:
        """Return a page of the ledger's events, from number `start` on."""
        return self._private(Page, "/entries", start=start)

    def attachment(self, digest: str) -> bytes:
        """Return the attachment with this digest, such as the feeder."""
        return self._transport.call(f"/attachments/{digest}", signer=self._signer)

    def send_cosignatures(self, cosignatures: Sequence[Cosignature]) -> None:
        """Hand a witness's cosignatures to the operator."""
        self._transport.call("/cosignatures", body=encode(cosignatures))
