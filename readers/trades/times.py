"""When each row of a table of orders or trades falls: at a time, in a period of a date, or at a step."""

from typing import NamedTuple

import numpy as np

from ..tables import Column, Table
from ..tables.cells import normalise
from ..tables.numbers import read_numbers
from ..tables.spellings import parse_stamp
from ..tables.times import read_instants
from .headings import DELIVERY, HOURS, PERIODS

_LARGEST_STEP = 10**7  # a larger number is a time stamp


class Times(NamedTuple):
    """Step numbers, or else seconds since 1970, and the columns that gave them."""

    in_steps: bool
    values: np.ndarray
    columns: list[Column | None]


def read_times(table: Table, slot_s: int | None) -> Times:
    time, clock = _time_column(table), table.find("clock")
    date = _first(table, ("date", "trade date", "delivery date", "settlement date", "datum", "day"), "date")
    if date is not None and time.kind() == "clock":
        time, clock = date, time
    if time.kind() == "number" and _holds_steps(table, time):
        if date is None or not _restarts(time, date):
            return Times(True, _steps(table, time), [time])
        return Times(False, _counted(table, date, time, slot_s), [date, time])
    if clock is None and time.kind() == "date" and not _has_time_of_day(time):
        if counter := _first(table, HOURS + PERIODS, "number"):
            return Times(False, _counted(table, time, counter, slot_s), [time, counter])
        clock = _first(table, HOURS + PERIODS, "clock")
    return Times(False, read_instants(table, time, clock), [time, clock])


def _time_column(table: Table) -> Column:
    """The time of delivery outranks the time at which a deal was struck."""
    delivery = None if "time" in table.options.columns else _first(table, DELIVERY, "date")
    return delivery or table.require("time")


def _first(table: Table, headings: tuple[str, ...], kind: str) -> Column | None:
    return next((each for each in filter(None, map(table.headed, headings)) if each.kind() == kind), None)


def _has_time_of_day(column: Column) -> bool:
    return any(
        stamp and stamp.clock and stamp.clock.seconds for stamp in map(parse_stamp, column.sample(200))
    )


def _holds_steps(table: Table, column: Column) -> bool:
    numbers = read_numbers(table, column, required=True)
    day_numbers = (numbers % 1 != 0).any() and all(map(parse_stamp, column.sample()))  # a spreadsheet's
    return numbers.max() <= _LARGEST_STEP and not day_numbers


def _restarts(steps: Column, days: Column) -> bool:
    """Whether one step comes on two days, so that it counts within the day."""
    step_of, day_of = steps.labels()[1].tolist(), days.labels()[1].tolist()
    return len(set(zip(step_of, day_of, strict=True))) > len(set(step_of))


def _whole(table: Table, column: Column, what: str) -> np.ndarray:
    numbers = read_numbers(table, column, required=True)
    if (odd := np.flatnonzero((numbers != np.rint(numbers)) | (numbers < 0))).size:
        raise table.error(f"a {what} is a whole number from 0", int(odd[0]), column)
    return numbers


def _steps(table: Table, column: Column) -> np.ndarray:
    day = table.headed("day")
    if day is not None and day is not column and _restarts(column, day):
        raise table.error(f"the steps start again with each {day}; number them through, or give dates")
    return _whole(table, column, "step")


def _counted(table: Table, date: Column, counter: Column, slot_s: int | None) -> np.ndarray:
    """Dates with hours 0-23 or 1-24, or with periods such as 1-48."""
    counts, name = _whole(table, counter, "period"), normalise(counter.name)
    hourly = name in map(normalise, HOURS)
    if (length_s := 3600 if hourly else slot_s) is None:
        raise table.error("the periods' length is not known; give --slot-minutes", None, counter)
    first = int(counts.min() > 0 and (not hourly or counts.max() > 23 or name == "hourending"))
    if (late := np.flatnonzero((counts - first) * length_s >= 90_000)).size:
        advice = f"if these are steps, give time={counter.name} with {table.options.spell('column')}"
        raise table.error(f"beyond a day of {length_s // 60}-minute periods; {advice}", int(late[0]), counter)
    table.note(f"{counter} is taken to count each day's periods of {length_s // 60} minutes from {first}")
    if hourly and not first:  # these are hours of the clock, which a clock change does not renumber
        return read_instants(table, date, counter)
    return read_instants(table, date) + (counts - first) * length_s
