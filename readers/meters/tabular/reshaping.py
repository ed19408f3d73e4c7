"""What is done to a table before its layout is read: other fuels go, and dates move from headings to rows."""

import re
from dataclasses import replace

import numpy as np

from ...tables.cells import fold, kind
from ...tables.table import Column, Table
from ..reading_notes import Account, listed
from ..vocabulary import OTHER_FUEL


def electricity_only(table: Table, account: Account) -> Table:
    """Drop the rows that a column marks as gas, water or heat."""
    for column in table.columns[:40]:
        if len(column.values) > 40:
            continue
        labels, codes = column.labels()
        if fuels := [label for label in labels if re.fullmatch(OTHER_FUEL, fold(label))]:
            other = np.isin(labels, fuels)[codes]
            if other.all():
                raise table.error(f"every row is of {listed(fuels)}, not of electricity", None, column)
            account.count(f"rows dropped as they are of {listed(fuels)}", other.sum())
            table = table.select(~other)
    return table


def dates_to_rows(table: Table, account: Account) -> Table:
    """Stack columns that are headed by dates into one of dates and one of values."""
    dated = [column for column in table.columns if kind(column.name) == "date"]
    others = [column for column in table.columns if kind(column.name) != "date"]
    if not dated or any(column.kind() == "date" for column in table.columns[:40]):
        return table
    table.refuse_extra_cells()
    account.note("layout", "a column per date, stacked")
    firsts = np.cumsum([0, *(len(column.values) for column in dated[:-1])]).tolist()
    values = np.concatenate([column.values for column in dated])
    codes = np.concatenate([column.codes + first for column, first in zip(dated, firsts, strict=True)])
    dates = np.array([column.name for column in dated], dtype=values.dtype)
    columns = [
        Column("date", 0, dates, np.repeat(np.arange(len(dated), dtype=np.int32), len(table))),
        *(replace(column, codes=np.tile(column.codes, len(dated))) for column in others),
        Column("value", 0, values, codes),
    ]
    columns = [replace(column, index=at) for at, column in enumerate(columns)]
    return replace(table, columns=columns, lines=np.tile(table.lines, len(dated)), header_width=len(columns))
