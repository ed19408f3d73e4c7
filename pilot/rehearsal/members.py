"""Simulated households and a meter agent, which act on a live pilot through its public API alone."""

import random
import threading
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from datetime import datetime
from urllib.parse import unquote

from msgspec.structs import astuple

from ...ledger.crypto.keyfiles import Passphrase
from ...ledger.errors import InputError
from ...ledger.events import Outlook, in_parts
from ...ledger.files import FilePath
from ..client.client import Client
from ..errors import RequestRejected
from ..folder import Folder
from ..messages import Market
from ..operator.typical_day import Profile

METER = "meter-agent"
ROUNDS = 3
_TICK = 1_000
_METER_ERROR = 0.05


class _SimulatedHousehold:
    """It asks a good price at first, and gives way in each round."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._random = random.Random(client.name)
        self._acted = self._finished_slot = None

    def act(self, market: Market) -> None:
        left = (market.changes_in_s or 0) * market.speed / market.slot_s
        turn = market.slot, min(int((1 - left) * ROUNDS), ROUNDS - 1)
        if market.state != "open" or turn == self._acted or market.slot == self._finished_slot:
            return
        self._acted, standing = turn, self._client.standing()
        low, high = standing.sell_limit or 0, standing.buy_limit or 0
        selling, gap = standing.surplus_wh > 0, high - low
        left_wh = (
            standing.surplus_wh - standing.sold_wh if selling else standing.demand_wh - standing.bought_wh
        )
        if left_wh <= 0 or gap < 0:
            self._finished_slot = standing.slot
            return
        concession = round(gap * (0.4 + 0.1 * turn[1] + 0.25 * self._random.random()) / _TICK) * _TICK
        price = high - concession if selling else low + concession
        spare = max(gap - concession, 0)  # what it can pay in charges and still beat the retailer
        side = "sell" if selling else "buy"
        self._client.order(side, left_wh, price, max_charge_micro_per_kwh=spare, slot=standing.slot)


class _SimulatedMeterAgent:
    """It forecasts the typical day, and reads a few per cent beside it."""

    def __init__(self, client: Client, profile: Profile, households: set[str]) -> None:
        self._client, self._profile, self._households = client, profile, households
        self._forecast_slot = -1
        self.read_slots: int | None = None

    def _rows(self, market: Market, slot: int) -> tuple[Outlook, ...]:
        start = datetime.fromisoformat(market.slot_start)
        ahead_minutes = (slot - (market.slot or 0)) * market.slot_s // 60
        return self._profile.at((start.hour * 60 + start.minute + ahead_minutes) % 1440)

    def act(self, market: Market) -> None:
        self.read_slots = max(market.delivered_slots - 96, 0) if self.read_slots is None else self.read_slots
        while (slot := self.read_slots) < market.delivered_slots:
            self.read_slots += 1
            errors, readings = random.Random(slot), []
            for row in self._rows(market, slot):
                net_wh = round((row.demand_wh - row.surplus_wh) * errors.gauss(1, _METER_ERROR))
                readings += [(row.load, max(net_wh, 0), max(-net_wh, 0))] * (row.load in self._households)
            for part in in_parts(readings):
                self._client.send_readings(slot, part)
        coming = 0 if market.slot is None else market.slot + 1
        if market.state != "finished" and coming > self._forecast_slot:
            self._forecast_slot = coming
            for rows in in_parts(self._rows(market, coming)):
                self._client.send_forecast(coming, [astuple(row) for row in rows])


def rehearse(
    folder: FilePath,
    url: str,
    members: Iterable[str] = (),
    *,
    passphrase: Passphrase = None,
    ca: FilePath | None = None,
    stop: threading.Event | None = None,
) -> None:
    """Act as these members, by default all whose keys the folder holds, until the pilot ends or `stop` is set."""
    pilot, stop = Folder.existing(folder), stop or threading.Event()
    profile, trust = Profile.read(pilot.profile), pilot.trust
    held = {unquote(path.stem) for path in pilot.member_key(METER).parent.glob("*.pem")}
    homes = held & {row.load for row in profile.periods[0].rows}
    names = list(members) or sorted(homes | held & {METER})
    if strangers := [name for name in names if name not in homes and name != METER]:
        raise InputError(f"{folder} holds no key of a household {strangers[0]!r}")
    with ExitStack() as stack:

        def client(name: str | None) -> Client:
            key = pilot.member_key(name) if name else None
            return stack.enter_context(
                Client(url, key, name, trust=trust, passphrase=passphrase, ca=ca, patience_s=60)
            )

        actors = [
            _SimulatedMeterAgent(client(name), profile, homes)
            if name == METER
            else _SimulatedHousehold(client(name))
            for name in names
        ]
        onlooker = client(None)
        while not stop.is_set():
            market = onlooker.market()
            for actor in actors:
                with suppress(RequestRejected):  # such as an order that came just after the close
                    actor.act(market)
            meters = [actor for actor in actors if isinstance(actor, _SimulatedMeterAgent)]
            if market.state == "finished" and all(
                (each.read_slots or 0) > (market.slot or 0) for each in meters
            ):
                return
            stop.wait(min(market.slot_s / market.speed / (2 * ROUNDS), 5))
