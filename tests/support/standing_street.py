"""A pilot's ledger in which every home trades on a standing order, made without a server."""

from contextlib import closing

from live_pilot import STANDING_STILL, STREET, found

from wattledger.ledger.clock import market_open_s
from wattledger.ledger.crypto.keyfiles import read_private_key
from wattledger.ledger.crypto.statements import sign
from wattledger.ledger.events import StandingOrder
from wattledger.pilot.clock import Clock
from wattledger.pilot.operator.sequencer import Sequencer

BUY, SELL, KEPT_BACK = 200_000, 90_000, 9_000


class StandingStreet:
    def __init__(self, path, scenario=STREET, **settings):
        self.folder = found(path, scenario, witnesses=0, **settings)
        self.sequencer = Sequencer(path, speed=STANDING_STILL, seal_every_s=1e6)
        self.go_to(0.1)
        self.homes = list(self.session.accounts.positions)

    @property
    def session(self):
        return self.sequencer.operator.session

    def go_to(self, slots):
        calendar = self.sequencer.genesis.calendar
        self.sequencer.clock = Clock(0, market_open_s(calendar, 0) + slots * calendar.slot_s, 0)
        while not self.sequencer.advance():
            pass

    def signed(self, event, name=None):
        key = read_private_key(self.folder.member_key(name or event.name))
        return sign(self.sequencer.genesis.origin, event, key)

    def set_limits(self, name, buy=BUY, sell=SELL, id=1, kept_back=KEPT_BACK):
        event = self.signed(StandingOrder(name, self.session.slot_state.slot, id, buy, sell, kept_back, b""))
        self.sequencer.change_roster(event)
        return event

    def close(self):
        self.sequencer.close()


def traded_street(path, slots=3, **settings):
    """The limits are signed in slot 0, and so apply from slot 1."""
    with closing(StandingStreet(path, **settings)) as street:
        for number, name in enumerate(street.homes):
            street.set_limits(name, BUY + 1000 * number, SELL + 1000 * number)
        street.go_to(slots + 0.1)
    return street
