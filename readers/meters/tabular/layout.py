"""Splitting a table, whatever its layout, into the rows and values of each meter's channels."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...tables.cells import NULLS, fold, normalise
from ...tables.numbers import read_numbers
from ...tables.table import Column, Table
from .. import vocabulary
from ..headings import Meaning, find_units, meaning
from ..options import ROLES, MeterOptions, mapped, spell
from ..reading_notes import Account, listed
from ..series import MAX_VALUE
from ..units import choose_unit, title_unit, unit_to_heading
from .day_rows import read_day_rows
from .key_columns import channel_column, meter_column, unit_column
from .quantities import Quantity, channel_quantities, value_quantities
from .time_axis import Axis, read_axis
from .time_columns import date_columns, find_heading


@dataclass(frozen=True, eq=False)
class Channel:
    """The readings `values[rows]` of one quantity of one meter."""

    meter: str
    name: str
    said: Meaning
    role: str
    part: str
    unit: str | None
    rows: np.ndarray
    values: np.ndarray


def split_table(table: Table, options: MeterOptions, account: Account) -> tuple[Axis, list[Channel]]:
    table.columns = [unit_to_heading(table, column) for column in table.columns]
    dates = date_columns(table, options)
    by_day = read_day_rows(table, dates[0], options)
    if by_day is None:
        table.refuse_extra_cells()
    axis = by_day[0] if by_day else read_axis(table, dates, options)
    per_row = len(axis.wall_s) // len(table)
    used = {column.index for column in axis.used + dates}
    free = [column for column in table.columns if column.index not in used]
    unit = unit_column(table, free, options)
    free, times = [column for column in free if column is not unit], axis.wall_s[::per_row]
    channel = channel_column(table, free, options, times)
    free = [column for column in free if column is not channel]
    if channel:
        times = times * len(channel.values) + channel.codes
    meter = meter_column(table, free, options, times, account)
    free = [column for column in free if column is not meter]
    labelled = channel_quantities(table, channel, options, account) if channel else {}
    _check_mapping(table, channel, options)
    if by_day:
        said = meaning(axis.used[1].name)
        quantities = [(Quantity("the table", replace(said, part=""), said.role, ""), by_day[1])]
    else:
        found = value_quantities(table, free, options, account, one_meter=bool(meter or channel))
        quantities = [(each, read_numbers(table, each.column)) for each in found if each.column]
        _apply_status(free, [values for _, values in quantities], account)
    if len(quantities) == 1 and quantities[0][0].role is None and not labelled:
        quantities = [(replace(quantities[0][0], role=_title_role(table, account)), quantities[0][1])]
    if len(labelled) == 1 and len({each.role for each, _ in quantities} - {None}) > 1:
        # One label on every row, such as Electric usage, says less than the headings do.
        labelled = {label: replace(each, role=None) for label, each in labelled.items()}
    _describe(account, bool(by_day), meter, channel, [each for each, _ in quantities], labelled)
    for _, values in quantities:
        _empty_sentinels(values, account)
        if (huge := np.abs(values) > MAX_VALUE).any():
            raise table.error(f"a value is beyond the limit of {MAX_VALUE:g}", int(huge.argmax()) // per_row)
    fallback = _shared_unit(table, [each for each, _ in quantities])
    channels = []
    for (name, label, unit_text), rows in _groups(table, meter, channel, unit):
        if label is not None and label not in labelled:
            continue
        unit_text = None if (unit_text or "").lower() in NULLS else unit_text
        if unit_text and not find_units(unit_text):
            if not meaning(unit_text).has("other"):
                raise table.error(f"the unit {unit_text[:20]!r} is not known", rows[0], unit)
            if normalise(unit_text) == "m3":
                account.warn("some rows are in m³; check that those in kWh are not of gas too")
            account.count(f"rows dropped as they are in {unit_text[:20]!r}", len(rows))
            continue
        rows = (rows[:, None] * per_row + np.arange(per_row)).ravel() if by_day else rows
        for quantity, values in quantities:
            kind = labelled.get(label or "") if label is not None else None
            stated = _stated_unit(quantity, kind, unit_text) or fallback
            chosen = choose_unit(*stated, options.unit, account)
            channels.append(_channel(name or table.path.stem, quantity, kind, chosen, rows, values))
    _doubt_directions(channels, account)
    return axis, channels


def _doubt_directions(channels: list[Channel], account: Account) -> None:
    """Warn of a meter such as `h1_export` whose values, for want of any other sign, count as load."""
    unnamed = sorted({each.meter for each in channels if each.role == "load" and not each.said.role})
    if names := [name for name in unnamed if meaning(name).role in ("export", "pv")]:
        account.warn(f"{listed(names)} may be energy sent out, but is read as load; see {spell('column')}")


def _channel(
    meter: str,
    quantity: Quantity,
    kind: Quantity | None,
    unit: str | None,
    rows: np.ndarray,
    values: np.ndarray,
) -> Channel:
    name = repr(quantity.name) if quantity.column and quantity.name else str(quantity.column or quantity.name)
    role, part, said = quantity.role, quantity.part, quantity.said
    if kind is not None:
        name = f"{name} of {kind.name!r}" if quantity.column else repr(kind.name)
        # A heading such as Consumption is used for every direction; the label knows better.
        role = role if role in ("export", "pv") and kind.role != "export" else kind.role or role
        part, said = f"{kind.part} {part}".strip(), replace(said, senses=said.senses | kind.said.senses)
    return Channel(quantity.meter or meter, name, said, role or "load", part, unit, rows, values)


def _empty_sentinels(values: np.ndarray, account: Account) -> None:
    """A number such as -9999 stands for no reading, if it is the only negative one."""
    negatives = values[values < 0]
    if len(negatives) and negatives[0] in (-999, -9999, -99_999, -999_999) and np.ptp(negatives) == 0:
        account.warn(f"{negatives[0]:.0f} is taken to mean that there is no reading")
        values[values < 0] = np.nan


def _title_role(table: Table, account: Account) -> str | None:
    """Export or generation, if the titles name that direction and no other."""
    said = [meaning(cell) for row in table.titles for cell in row[:30]]
    roles = {each.role for each in said if not each.rest or each.role != "pv"} - {None}
    plain = any(each.role and not each.rest for each in said)
    if not plain or not roles <= {"export", "pv"}:
        return None
    account.warn(f"the values are taken as energy sent out, as the title says; see {spell('column')}")
    return "export"


def _stated_unit(quantity: Quantity, kind: Quantity | None, cell: str | None) -> tuple[str, str] | None:
    if quantity.said.unit:
        return quantity.said.unit, "heading"
    if cell:
        return find_units(cell)[0], "unit column"
    return (kind.said.unit, "channel's label") if kind and kind.said.unit else None


def _shared_unit(table: Table, quantities: list[Quantity]) -> tuple[str | None, str]:
    units = {each.said.unit for each in quantities} - {None}
    if len(units) == 1:
        return units.pop(), "heading"
    totals = {meaning(column.name).unit for column in table.columns[:1] if column.kind() == "date"} - {None}
    return (totals.pop(), "heading") if totals else (title_unit(table.titles), "title")


def _check_mapping(table: Table, channel: Column | None, options: MeterOptions) -> None:
    labels = set(map(normalise, channel.labels()[0])) if channel else set()
    for role in ROLES:
        for heading in mapped(options, role):
            if find_heading(table, heading) is None and normalise(heading) not in labels:
                raise table.error(
                    f"no column or channel {heading!r} to read as {role}, as {spell('column')} asks; "
                    f"it has {table.headings()}"
                )


def _groups(
    table: Table, meter: Column | None, channel: Column | None, unit: Column | None
) -> Iterator[tuple[list[str | None], np.ndarray]]:
    """The rows, in file order, that share a meter, a channel label and a unit."""
    keys = np.zeros(len(table), dtype=np.int64)
    for column in filter(None, (meter, channel, unit)):
        labels, codes = column.labels()
        keys *= len(labels)
        keys += codes
        if column is meter and "" in labels and len(labels) > 1:
            raise table.error("the meter is not named", int(column.equals("").argmax()), column)
    order = np.argsort(keys.astype(np.uint16) if keys.max() < 65_536 else keys, kind="stable")
    for rows in np.split(order.astype(np.int32), np.flatnonzero(np.diff(keys[order])) + 1):
        yield [column.text(rows[0]) if column else None for column in (meter, channel, unit)], rows


def _apply_status(free: list[Column], quantities: list[np.ndarray], account: Account) -> None:
    """An empty value is zero where the row says that nothing was used; a zero is empty if it says no data."""
    for column in free[:40]:
        if not meaning(column.name).has("status") or len(column.values) > 5000:
            continue
        texts = [fold(text) for text in column.values.tolist()]
        unused, estimated, absent = (
            np.array([any(word in text for word in words) for text in texts])[column.codes]
            for words in (vocabulary.NO_CONSUMPTION, vocabulary.ESTIMATED, vocabulary.NO_DATA)
        )
        if "interpol" in fold(column.name):
            estimated = np.array([text not in ("", "0", "false", "no") for text in texts])[column.codes]
        account.count("rows marked as estimated, and kept", estimated.sum())
        for values in quantities:
            account.count(
                "empty readings marked as no consumption", (zero := unused & np.isnan(values)).sum()
            )
            values[zero] = 0
            values[absent & (values == 0)] = np.nan


def _describe(
    account: Account,
    by_day: bool,
    meter: Column | None,
    channel: Column | None,
    quantities: list[Quantity],
    labelled: dict[str, Quantity],
) -> None:
    per_meter = any(each.meter for each in quantities)
    layout = "a row per day" if by_day else "a column per meter" if per_meter else "a row per reading"
    account.note("layout", layout)
    if not per_meter:
        account.note("layout", f"meter from {meter}" if meter else "meter named after the file")
    if channel:
        account.note("layout", f"channel from {channel}")
    read = [*labelled.values(), *(each for each in quantities if each.column)]
    for role in (*ROLES, None):
        names = [each.name or str(each.column) for each in read if each.role == role]
        if names and (role or not any(each.role for each in (read if labelled else ()))):
            account.note("read", f"{listed(names)} as {role or 'load, or export where negative'}")
