"""When each row of a price table starts and ends, across clock changes."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...ledger.clock import DAY_S
from ..tables import Column, Table
from ..tables.spellings import parse_stamp
from ..tables.times import NO_OFFSET, read_stamps
from ..tables.zones import find_zone, second_pass
from .options import PriceOptions, spell
from .price_columns import named, words

_START = re.compile(r"\b(time|timestamp|datetime|date|start|from|mtu|datum|von)\b")
_END = re.compile(r"\b(end|ending|to|until|till|bis|ende|tot)\b")
_RANGE = re.compile(r" [-–] (?=\d)")
# Exchanges write CET for the clock time of central Europe, in summer too. SMARD names no zone.
_ZONES = {
    "utc": "UTC",
    "gmt": "UTC",
    "cet": "Europe/Brussels",
    "eet": "Europe/Athens",
    "wet": "Europe/Lisbon",
}
_SMARD = re.compile(r"mwh.*(originalauflosung|berechnete auflosung)")


class TimeColumns(NamedTuple):
    start: Column
    clock: Column | None
    end: Column | None  # dates and times, or times of day if there is a `clock`


class Spans(NamedTuple):
    """In UTC. A row with no stated end has an `end_s` of 0."""

    start_s: np.ndarray
    end_s: np.ndarray
    skipped: np.ndarray  # the row starts at a time that the clocks skip
    zone: str


def time_columns(table: Table, options: PriceOptions) -> TimeColumns:
    def given(name: str) -> Column | None:
        return named(table, options.columns[name], f"columns.{name}") if name in options.columns else None

    def is_dated(column: Column) -> bool:
        headed = _START.search(words(column.name)) or _END.search(words(column.name))
        sample = column.sample()
        return column.kind() == "date" or bool(headed and sample and parse_stamp(sample[0]))

    dated = [each for each in table.columns if is_dated(each)]
    ends = [each for each in dated if _END.search(words(each.name))]
    start = given("time") or next((each for each in dated if each not in ends), None) or table.headed("time")
    if start is None:
        raise table.error(
            f"no column has the times from which prices hold, among {table.headings()}; head one 'time', or name "
            f"it in {spell('columns')}"
        )
    clocks = [each for each in table.columns if each.kind() == "clock"]
    stamps = map(parse_stamp, start.sample())
    clock = given("clock") or (
        clocks[0] if clocks and all(each and not each.clock for each in stamps) else None
    )
    if clock is not None:
        ends = [each for each in clocks if each is not clock and _END.search(words(each.name))]
    end = given("end") or next((each for each in ends if each is not start), None)
    if end is None and _RANGE.search((clock or start).text(0)):
        first, end = _split(clock or start)
        start, clock = (start, first) if clock else (first, None)
    return TimeColumns(start, clock, end)


def _split(column: Column) -> tuple[Column, Column]:
    """The two ends of `01.01.2026 00:00 - 01.01.2026 01:00`."""

    def halves(text: str) -> list[str]:
        return [*_RANGE.split(text.removesuffix(" (CET/CEST)"), 1), ""]

    return column.respelled(lambda text: halves(text)[0]), column.respelled(lambda text: halves(text)[1])


def read_spans(table: Table, columns: TimeColumns, given_zone: str | None, usual_zone: str) -> Spans:
    start, clock, end = columns
    heading = words(start.name).split()
    is_smard = any(_SMARD.search(words(each.name)) for each in table.columns)
    stated = next((_ZONES[word] for word in heading if word in _ZONES), "Europe/Berlin" if is_smard else None)
    zone = given_zone or stated or usual_zone
    if "mtu" in heading and table.options.date_order is None:
        table.date_order = "dmy"
    stamps = read_stamps(table, start, clock, series=True)
    first_s, second_s = stamps.passes(find_zone(zone))
    start_s = np.where(second_pass(stamps.wall_s, first_s < second_s), second_s, first_s)
    end_s = np.zeros_like(start_s)
    if end is not None and len(rows := np.flatnonzero(~end.equals(""))):
        part = replace(table, columns=[start, end]).select(rows)
        ends = read_stamps(part, *part.columns[0 if clock else 1 :], series=True)
        if clock:  # a row that ends at 00:00 ends on the next day
            ends = ends._replace(wall_s=ends.wall_s + DAY_S * (ends.wall_s + 3600 < stamps.wall_s[rows]))
        early_s, late_s = np.sort(ends.passes(find_zone(zone)), axis=0)
        end_s[rows] = np.where(early_s > start_s[rows], early_s, late_s)
        # Both passes of a repeated hour may be written `02:00 - 03:00`.
        length_s = ends.wall_s - stamps.wall_s[rows]
        twice = rows[mask := (first_s < second_s)[rows] & (length_s > 0) & (ends.offset_s == NO_OFFSET)]
        end_s[twice] = np.minimum(end_s[twice], start_s[twice] + length_s[mask])
        if len(wrong := rows[(end_s <= start_s)[rows] & (first_s <= second_s)[rows]]):
            raise table.error("the row does not end after it starts", int(wrong[0]), end)
    return Spans(start_s, end_s, first_s > second_s, zone)
