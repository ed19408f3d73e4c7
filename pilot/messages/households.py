"""What travels between a household's page or client and the operator."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from ...ledger.events import MAX_LIMIT, Count, Name, PriceLimit, Side, StandingOrder, Wh
from ...ledger.events.contests import Contest, ContestOutcome, Note
from .requests import Hash, Request, Signature

MAX_INVITATION_DAYS = 60

Occupant = Literal["same", "new"]
IsoTime = Annotated[str, Meta(max_length=40)]


class SignedStandingOrder(Request, frozen=True, kw_only=True):
    """`buy` is the most to pay for a kWh and `sell` the least to take, all in, or null not to trade on that side.

    `slot` is the latest slot. Of two in one slot, the later needs the higher `id`.
    """

    name: Name
    slot: Count
    id: Count
    buy: PriceLimit | None
    sell: PriceLimit | None
    max_charge: Annotated[int, Meta(ge=0, le=MAX_LIMIT)]
    sig: Signature

    def event(self) -> StandingOrder:
        return StandingOrder(self.name, self.slot, self.id, self.buy, self.sell, self.max_charge, self.sig)


class SignedContest(Request, frozen=True, kw_only=True):
    """`slot` is the latest slot. The energies are what the household says flowed in `reading_slot`, or null."""

    name: Name
    slot: Count
    reading_slot: Count
    import_wh: Wh | None
    export_wh: Wh | None
    note: Note
    sig: Signature

    def event(self) -> Contest:
        claim = self.import_wh, self.export_wh, self.note
        return Contest(self.name, self.slot, self.reading_slot, *claim, self.sig)


class AnswerRequest(Request, frozen=True, kw_only=True):
    """`contest` is the number of the contest's event."""

    contest: Count
    outcome: ContestOutcome
    note: Note


class InvitationRequest(Request, frozen=True, kw_only=True):
    """`occupant` says whether the invited may see the home's earlier data. `after` is as for a roster change."""

    after: Count
    household: Name
    occupant: Occupant | None = None
    days: Annotated[int, Meta(ge=1, le=MAX_INVITATION_DAYS)] = 14
    capacity_w: Count | None = None
    credit_micro: Count | None = None


class Invitation(Struct, frozen=True):
    """An invitation lets one key join as a household, once, until `expires`.

    Whoever holds `token` can use it. `path` is the part of its link that follows the service's address.
    """

    household: str
    token: str
    path: str
    expires: str


class Acceptance(Request, frozen=True, kw_only=True):
    """An invitation's token, and the public key that is to join."""

    token: Annotated[str, Meta(max_length=200)]
    key: Hash


class InvoicingRequest(Request, frozen=True, kw_only=True):
    """Without `end`, the period ends with the last slot that has been delivered."""

    start: IsoTime | None = None
    end: IsoTime | None = None
    due_days: Annotated[int, Meta(ge=0, le=365)] = 14
    require_readings: bool = False


class InvoiceSummary(Struct, frozen=True):
    """This names one invoice. Its proof passes a check once it is `witnessed`."""

    number: int
    title: str
    account: str
    start: str
    end: str
    due: str
    total_micro: int
    missing_readings: int
    witnessed: bool


class InvoicesIssued(Struct, frozen=True):
    """This lists the new invoices of a period. `unchanged` counts those that were issued before and still hold."""

    start: str
    end: str
    issued: list[InvoiceSummary]
    unchanged: int
    warnings: list[str]


class ContestRecord(Struct, frozen=True):
    """This gives a contested reading, and the operator's answer once there is one."""

    seq: int
    household: str
    slot: int
    start: str
    import_wh: int | None
    export_wh: int | None
    note: str
    outcome: ContestOutcome | None = None
    answer: str | None = None
    answer_seq: int | None = None


class Home(Struct, frozen=True, kw_only=True):
    """This gives a household's standing order, its own tariff with fees and VAT, and the days that are its own.

    `max_charge` is what a new standing order keeps back for network charges, unless it says otherwise.
    """

    household: str
    has_left: bool
    standing_order: StandingOrder | None
    import_price: int
    feed_in_price: int
    max_charge: int
    first_day: str | None
    last_day: str | None


class HomeTrade(Struct, frozen=True, array_like=True):
    """This is a household's side of one trade."""

    side: Side
    wh: int
    price: int
    charge_micro: int


class HomeSlot(Struct, frozen=True, kw_only=True):
    """This gives one closed slot of one household.

    Until the slot has a reading, `revision` is null and the two energies are those of its schedule. `causes` names
    the kinds of limit or rule that curtailed it.
    """

    slot: int
    start: str
    delivered: bool = False
    import_wh: int
    export_wh: int
    revision: int | None
    trades: list[HomeTrade]
    curtailed_wh: int
    causes: list[str]
    total_micro: int
