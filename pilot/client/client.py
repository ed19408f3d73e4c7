"""A typed client for a pilot's operator. It signs what it sends, and checks every receipt that it gets."""

from .household_calls import HouseholdCalls
from .ledger_calls import LedgerCalls
from .market_calls import MarketCalls
from .meter_calls import MeterCalls
from .roster_calls import RosterCalls
from .terms_calls import TermsCalls


class Client(TermsCalls, LedgerCalls, RosterCalls, HouseholdCalls, MeterCalls, MarketCalls):
    """A client talks to a pilot's operator or to one of its witnesses.

    `key` is a PEM file or a key, and `name` its member's. Public data needs neither.

    `trust` is the trust file; without it the server's own word is taken for the keys. `ca` holds the
    certificates to trust for TLS. A request is sent again for up to `patience_s` while the server is down or
    busy. After that it raises `Unreachable`, and a request that is rejected raises `RequestRejected`.
    """
