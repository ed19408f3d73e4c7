"""An audit's notices as a page shows them."""

import re
from typing import NamedTuple

from ...engine.markets.money import HOUSE_ACCOUNTS
from ...ledger.findings import Notice
from ..auditing.ledger_audit import Report


class NoticeLine(NamedTuple):
    notice: Notice
    text: str
    own_micro: int | None = None


def notice_lines(audit: Report, household: str | None = None) -> list[NoticeLine]:
    """A household sees those that touch it, with its own share of the money, and no other household's name."""
    if household is None:
        return [NoticeLine(each, each.message) for each in audit.notices]
    return [
        NoticeLine(each, _without_others(each, household), each.accounts_micro.get(household))
        for each in audit.notices
        if household in each.affected
    ]


def _without_others(notice: Notice, household: str) -> str:
    names = (name for name in notice.affected if name not in HOUSE_ACCOUNTS and name in notice.message)
    pattern = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    if not pattern:
        return notice.message
    return re.sub(
        rf"(?<!\w)(?:{pattern})(?!\w)",
        lambda found: household if found[0] == household else "another member",
        notice.message,
    )
