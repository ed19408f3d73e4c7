"""A pool's results with a row for each slot and a column for each member."""

import re
from dataclasses import replace

import numpy as np

from ..tables import Column, Table
from ..tables.units import SPELLED
from .headings import units_in
from .table import MAX_ROWS

_SUM = re.compile(r"(?i)(grand )?total|sum|summe|gesamt")
_UNIT = re.compile(r"(?i)[ _]*[(\[]?(?<![a-z])[km]?wh[)\]]?$")


def as_rows(table: Table) -> Table | None:
    """The table with a row for each cell, or None if it has no such columns."""
    first = table.columns[0]
    time = table.find("time") or (first if not first.name or first.kind() == "date" else None)
    shared = [column for name in ("clock", "end", "price", "currency") if (column := table.find(name))]
    others = [column for column in table.columns if column is not time and column not in shared]
    if time is None or not all(each.name and each.kind() in ("number", "empty") for each in others):
        return None
    members = [each for each in others if not _SUM.fullmatch(_UNIT.sub("", each.name))]
    if not members:
        return None
    if len(members) * len(table) > MAX_ROWS:
        raise table.error(f"more than the limit of {MAX_ROWS:,} values")
    for column in others:
        if column not in members:
            table.note(f"{column} is taken as a sum, and left out")
    units = {units_in(found[0]).energy if (found := _UNIT.search(each.name)) else None for each in members}
    if len(units) > 1:
        raise table.error("the members' columns name different units; use one")
    unit, count = units.pop(), len(members)
    names = [_UNIT.sub("", each.name) for each in members]
    starts = np.cumsum([0, *(len(each.values) for each in members[:-1])])
    codes = np.column_stack([each.codes + start for each, start in zip(members, starts, strict=True)])
    values = np.concatenate([each.values for each in members])
    columns = [
        *(replace(each, codes=each.codes.repeat(count)) for each in (replace(time, name="time"), *shared)),
        Column("trader", -1, np.array(names, dtype=values.dtype), np.tile(np.arange(count), len(table))),
        Column(f"energy ({SPELLED[unit]})" if unit else "energy", -1, values, codes.ravel()),
    ]
    table.note(f"each of {count:,} columns is read as one member's energy")
    mapped = {name: heading for name, heading in table.options.columns.items() if name != "time"}
    options = replace(table.options, columns=mapped)
    return replace(table, columns=columns, lines=table.lines.repeat(count), options=options)
