"""Meter data in a table: from its channels' rows to Wh per interval."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...tables.reader import build_table, without_asides
from ...tables.rows import Rows
from ...tables.spellings import DAY_S
from ..headings import WH_PER_UNIT, meaning
from ..options import MeterOptions, for_tables, spell
from ..reading_notes import Account, listed
from ..series import ChannelSeries
from ..units import assume_unit, is_power, to_wh
from .clock import find_clock
from .layout import Channel, split_table
from .registers import Trend, difference
from .reshaping import dates_to_rows, electricity_only
from .time_axis import Axis
from .timeline import Placed, Timeline, mend_midnights

_Placement = tuple[Channel, Placed, np.ndarray]


def read_tabular(rows: Rows, options: MeterOptions, account: Account) -> list[ChannelSeries]:
    table = without_asides(build_table(rows, _is_heading, for_tables(options)))
    if not len(table):
        raise table.error("there are no rows of readings")
    account.note("format", table.notes.pop(0))
    table = dates_to_rows(electricity_only(table, account), account)
    axis, channels = split_table(table, options, account)
    for note in table.notes:
        account.note("format", note)
    del table
    axis.used.clear()

    def has_energy(chosen: np.ndarray) -> bool:
        columns = {id(channel.values): channel.values for channel in channels}.values()
        return any(np.nan_to_num(values[chosen]).any() for values in columns)

    marks, reason = _find_marks(axis, channels, options)
    timeline = Timeline(
        axis, find_clock(axis, options.timezone, has_energy, account), marks, options, account
    )
    placements: list[_Placement] = []
    for channel in channels:
        if not np.isnan(values := channel.values[channel.rows]).all():
            name = f"{channel.name} of meter {channel.meter!r}"
            placements.append((channel, *timeline.place(channel.rows, values, name)))
        else:
            account.count("channels without any reading")
    if silent := {channel.meter for channel in channels} - {channel.meter for channel, _, _ in placements}:
        account.warn(f"meters without any reading are left out: {listed(sorted(silent))}")
    registers = _find_registers(placements, options, account)
    if any(_key(channel) not in registers for channel, _, _ in placements):
        account.note("stamps", reason if marks == "both" else f"{marks} of each interval, {reason}")
    return list(_convert(placements, registers, timeline))


def _is_heading(cell: str) -> bool:
    said = meaning(cell)
    return bool(said.senses or said.unit) and len(cell) < 80


def _key(channel: Channel) -> tuple[str, str | None]:
    return channel.name, channel.unit


def _find_marks(axis: Axis, channels: list[Channel], options: MeterOptions) -> tuple[str, str]:
    """Whether stamps mark the start, the end or both, and how that is known."""
    if axis.marks == "both":
        return "both", axis.reason
    groups = {id(channel.rows): channel.rows for channel in channels}.values()
    if sum(mend_midnights(axis, rows) for rows in groups):
        axis.marks, axis.reason = "end", "as each date closes with 00:00"
    if options.stamps or axis.marks:
        return (options.stamps, "as given") if options.stamps else (axis.marks or "", axis.reason)
    first_s, last_s = axis.wall_s.min(), axis.wall_s.max()
    if last_s % DAY_S == 0 < first_s % DAY_S == axis.wall_s[axis.wall_s > first_s].min() - first_s:
        return "end", "as they run from one interval after midnight to midnight"
    return "start", f"assumed; see {spell('stamps')}"


def _find_registers(placements: list[_Placement], options: MeterOptions, account: Account) -> set[object]:
    """The quantities that are cumulative. One that shows little follows the others."""
    energies = [each for each in placements if not is_power(each[0].unit)]
    if options.values:
        if options.values == "cumulative" and not energies and placements:
            raise account.error(f"power cannot be cumulative; check {spell('values')} and {spell('unit')}")
        return {_key(channel) for channel, _, _ in energies if options.values == "cumulative"}
    trends: dict[tuple[str, str | None], Trend] = defaultdict(Trend)
    for channel, placed, values in energies:
        trends[_key(channel)].add(placed.times_s, values, WH_PER_UNIT[channel.unit or "kwh"])
    said = {_key(channel): channel.said for channel, _, _ in energies}
    verdicts = {key: trend.verdict(said[key]) for key, trend in trends.items()}
    registers: set[object] = {key for key, verdict in verdicts.items() if verdict == "cumulative"}
    if registers:
        mixed = any(verdicts[key] == "interval" and not trend.climbs for key, trend in trends.items())
        registers |= {key for key, trend in trends.items() if trend.climbs and not mixed}
    hinted = bool(registers) or any(trend.rises > 2 and not trend.falls for trend in trends.values())
    for key, verdict in verdicts.items():
        if verdict == "cumulative" and trends[key].rises < 12 and not said[key].has("cumulative", "reading"):
            account.warn(f"{key[0]} is taken as a register, from few readings; see {spell('values')}")
        most_w = 1e5 if hinted or said[key].has("reading") else 1e7
        towering = verdict == "flat" and trends[key].power_w > most_w
        if (verdict == "unclear" or towering) and key not in registers:
            raise account.error(
                f"{key[0]} may hold the energy of each interval or a register's running total; "
                f"give interval or cumulative with {spell('values')}"
            )
    return registers


def _convert(
    placements: list[_Placement], registers: set[object], timeline: Timeline
) -> Iterator[ChannelSeries]:
    account, options = timeline.account, timeline.options
    known = [
        placed.lengths_s[0]
        for _, placed, _ in placements
        if placed.lengths_s is not None and len(placed.lengths_s)
    ]
    while placements:
        channel, placed, values = placements.pop(0)
        if not len(values):
            continue
        empty = np.isnan(values)
        if cumulative := _key(channel) in registers:
            starts_s, ends_s, values = difference(
                _read_at(placed, timeline), values, channel.role == "net", account
            )
        else:
            if placed.lengths_s is None:
                if not known:
                    raise account.error(
                        f"one reading does not show its length; give {spell('interval_minutes')}"
                    )
                placed = Placed(placed.times_s, np.array([min(known)]))
            starts_s, ends_s = placed.bounds(timeline.marks)
            if empty.any():
                starts_s, ends_s, values = starts_s[~empty], ends_s[~empty], values[~empty]
        if empty.any():
            account.count("empty readings dropped", empty.sum())
        if len(values):
            lengths_s = ends_s - starts_s
            unit = channel.unit or options.unit
            unit = unit or assume_unit(channel.name, channel.said, values, lengths_s, cumulative, account)
            wh = to_wh(values, unit, lengths_s)
            yield ChannelSeries(channel.meter, channel.role, channel.part, starts_s, ends_s, wh, account)


def _read_at(placed: Placed, timeline: Timeline) -> np.ndarray:
    """When a register was read: at its stamp, or at the close of the interval that the stamp opens."""
    account = timeline.account
    account.note("values", "cumulative registers, differenced")
    if placed.lengths_s is not None and (timeline.marks == "both" or timeline.options.stamps == "start"):
        account.note("stamps", "a register is read at the end of its row's interval")
        return placed.times_s + placed.lengths_s
    account.note("stamps", "a register is read at its stamp")
    return placed.times_s
