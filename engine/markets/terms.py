"""Everything that governs a slot, stored in the ledger as one attachment."""

from bisect import bisect_right
from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Any

from msgspec import Meta, Struct

from ...ledger.events import Digest, Price, Row, Wh
from ...ledger.events.codec import decode_attachment, encode
from ...validators.grid.feeder import Feeder, decode_feeder
from ...validators.policy import Policy

Attachments = Callable[[str], bytes]


class Band(Row, frozen=True):
    from_minute: Annotated[int, Meta(ge=0, lt=1440)]
    micro_per_kwh: Price


Bands = Annotated[tuple[Band, ...], Meta(min_length=1)]


class Tariff(Struct, frozen=True, forbid_unknown_fields=True):
    """The retailer's prices by local time of day. The day's last band runs on past midnight."""

    feed_in: Bands
    imports: Bands

    def at(self, minute: int) -> tuple[int, int]:
        """The feed-in and the import price."""
        feed_in, imports = (
            bands[bisect_right(bands, minute, key=lambda band: band.from_minute) - 1].micro_per_kwh
            for bands in (self.feed_in, self.imports)
        )
        return feed_in, imports


class Imbalance(Struct, frozen=True, forbid_unknown_fields=True):
    """What deviating from the schedule costs. A missing price is the slot's import or feed-in tariff."""

    short_micro_per_kwh: Price | None = None
    long_micro_per_kwh: Price | None = None
    penalty_micro_per_kwh: Price = 0
    tolerance_wh: Wh = 0
    tolerance_ppm: Annotated[int, Meta(ge=0, le=10**7)] = 0


class Terms(Struct, frozen=True, forbid_unknown_fields=True):
    feeder: Digest | None  # only an imported ledger may lack one
    policy: Policy
    tariff: Tariff
    imbalance: Imbalance
    mechanism: str
    options: dict[str, Any]


@lru_cache(maxsize=16)
def decode_terms(content: bytes) -> Terms:
    return decode_attachment(content, Terms, "terms")


def encode_terms(terms: Terms) -> bytes:
    return encode(terms)


@lru_cache(maxsize=4)
def feeder_from(content: bytes) -> Feeder:
    return decode_feeder(content)
