"""Splitting a table, whatever its layout, into the rows and values of each meter's channels."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...tables.cells import NULLS, fold, kind, normalise
from ...tables.table import Column, Table
from .. import vocabulary
from ..headings import Meaning, find_units, meaning
from ..options import ROLES, MeterOptions, mapped, spell
from ..reading_notes import Account, listed
from ..series import MAX_VALUE
from ..units import choose_unit, title_unit, unit_to_heading
from .columns.key_columns import channel_column, meter_column, unit_column
from .columns.quantities import Quantity, channel_quantities
from .columns.roles import ValueColumns
from .columns.time_columns import date_columns
from .day_rows import read_day_rows
from .reshaping import fill_down, title_role
from .time_axis import Axis, read_axis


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


def split_table(
    table: Table, options: MeterOptions, account: Account, name: str, households: Collection[str]
) -> tuple[Axis, list[Channel]]:
    """`name` is the meter's, unless a column or the headings name meters."""
    table.columns = [unit_to_heading(table, column) for column in table.columns]
    dates = date_columns(table, options)
    by_day = read_day_rows(table, dates[0], options)
    if by_day is None:
        table.refuse_extra_cells()
    axis = by_day[0] if by_day else read_axis(table, dates, options)
    per_row = len(axis.wall_s) // len(table)
    used = {column.index for column in axis.used + dates}
    free = [_named_once(column, account) for column in table.columns if column.index not in used]
    times = axis.wall_s[::per_row]
    unit, channel, meter = _key_columns(table, free, options, times, account)
    free = [column for column in free if all(column is not key for key in (unit, channel, meter))]
    account.roles = dict.fromkeys(used, "time")
    account.roles |= {
        c.index: role for c, role in ((unit, "unit"), (channel, "channel"), (meter, "meter")) if c
    }
    account.roles_stated = any(mapped(options, role) for role in (*ROLES, "meters"))
    labelled = channel_quantities(table, channel, options, account) if channel else {}
    _check_mapping(table, channel, options)
    columns = ValueColumns(table, free, options, account)
    if by_day:
        said = meaning(axis.used[1].name)
        quantities = [(Quantity("the table", replace(said, part=""), said.role, ""), by_day[1])]
        account.roles |= {column.index: "values" for column in axis.used[1:]}
    else:
        found = columns.choose(times, households, one_meter=bool(meter or channel))
        quantities = [(each, columns.values(each)) for each in found]
        axis.register_marks = columns.register_marks
        _apply_status(free, [values for _, values in quantities], account)
    columns.account_for([] if by_day else [each for each, _ in quantities])
    if len(quantities) == 1 and quantities[0][0].role is None and not labelled:
        quantities = [(_undirected(quantities[0][0], table, account), quantities[0][1])]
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
    electric = unit is None or any(map(find_units, unit.labels()[0]))
    for (own_name, label, unit_text), rows in _groups(table, meter, channel, unit):
        if label is not None and label not in labelled:
            continue
        unit_text = None if (unit_text or "").lower() in NULLS else unit_text
        if unit_text and not find_units(unit_text):
            if options.unit and not electric and "unit" not in account.implied:
                account.warn(f"the unit column says {unit_text[:20]!r}, but {spell('unit')} is followed")
                unit_text = None
            elif _is_other_unit(unit_text):
                _warn_unread_unit(unit_text, electric, account)
                continue
            else:
                raise table.error(f"the unit {unit_text[:20]!r} is not known", rows[0], unit)
        rows = (rows[:, None] * per_row + np.arange(per_row)).ravel() if by_day else rows
        for quantity, values in quantities:
            labels = labelled.get(label or "") if label is not None else None
            stated = _stated_unit(quantity, labels, unit_text) or fallback
            chosen = choose_unit(*stated, options.unit, account)
            channels.append(_channel(own_name or name, quantity, labels, chosen, rows, values))
    _doubt_directions(channels, account)
    return axis, channels


def _key_columns(
    table: Table, free: list[Column], options: MeterOptions, times: np.ndarray, account: Account
) -> tuple[Column | None, Column | None, Column | None]:
    """The columns that name a row's unit, channel and meter. Each is sought among those still free."""
    unit = unit_column(table, free, options)
    free = [column for column in free if column is not unit]
    channel = channel_column(table, free, options, times)
    free = [column for column in free if column is not channel]
    keyed = times * len(channel.values) + channel.codes if channel else times
    return unit, channel, meter_column(table, free, options, keyed, account)


def _is_other_unit(text: str) -> bool:
    return bool(meaning(text).has("other") or re.fullmatch(vocabulary.OTHER_UNIT, text.lower()))


def _warn_unread_unit(text: str, electric: bool, account: Account) -> None:
    gas = "; check that those in kWh are not of gas too" * (normalise(text) == "m3" and electric)
    account.warn(f"rows in {text[:20]!r} are not of active electric energy, and are not read{gas}")


def _named_once(column: Column, account: Account) -> Column:
    """A meter, channel or unit that stands only on the first of its rows holds for those below."""
    said, first = meaning(column.name), column.text(0)
    key = said.has("point", "meter", "site", "channel") or (find_units(first) and kind(first) == "text")
    if not first or not key or said.has("status", "cumulative", "reading") or said.role or said.unit:
        return column
    blank = column.equals("")
    if 2 * blank.sum() < len(blank) or (kind(first) == "number" and not first.isdigit()):
        return column
    account.note("layout", f"{column} holds for the empty cells below")
    return fill_down(column, blank)


def _doubt_directions(channels: list[Channel], account: Account) -> None:
    """Warn of a meter such as `h1_export` whose values, for want of any other sign, count as load."""
    unnamed = sorted({each.meter for each in channels if each.role == "load" and not each.said.role})
    if names := [name for name in unnamed if meaning(name).role in ("export", "pv")]:
        account.warn(f"{listed(names)} may be energy sent out, but is read as load; see {spell('column')}")
    named = {each.role: each.name for each in channels}
    if account.roles_stated or not {"load", "pv"} <= set(named) or {"import", "net"} & set(named):
        return
    if "export" in named and "load" not in named["load"].lower():
        cause = f"{named['load']} is taken to include the generation used on site; if it came from the grid"
        account.warn(f"{cause}, give it as import, and the others their roles, with {spell('column')}")
    elif not re.search(r"load|pv|sol|gross|gg|zon", (named["load"] + named["pv"]).lower()):
        cause = f"{named['load']} and {named['pv']} are netted in each interval; if both crossed the meter"
        account.warn(f"{cause}, give them as import and export with {spell('column')}")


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


def _undirected(quantity: Quantity, table: Table, account: Account) -> Quantity:
    """The only values have no direction in their heading. They are load, unless the titles say otherwise."""
    role = title_role(table.titles)
    if role == "export":
        account.warn(f"the values are taken as energy sent out, as the title says; see {spell('column')}")
        return replace(quantity, role=role)
    titled = {meaning(cell).role: cell for row in table.titles for cell in row[:30]}
    if role is None and titled.keys() - {None} == {"export"}:
        account.warn(
            f"the title {titled['export'][:60]!r} suggests energy sent out, but the values are read as load; "
            f"see {spell('column')}"
        )
    elif (
        role is None
        and quantity.column
        and any(len(word) > 2 and word.isalpha() for word in quantity.said.unknown)
    ):
        account.warn(
            f"{quantity.name!r} names no known direction, and is read as load; see {spell('column')}"
        )
    return quantity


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
            if table.headed(heading) is None and normalise(heading) not in labels:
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
        unused, estimated, absent, invalid = (
            np.array([any(word in text for word in words) for text in texts])[column.codes]
            for words in (
                vocabulary.NO_CONSUMPTION,
                vocabulary.ESTIMATED,
                vocabulary.NO_DATA,
                vocabulary.INVALID,
            )
        )
        if "interpol" in fold(column.name):
            estimated = np.array([text not in ("", "0", "false", "no") for text in texts])[column.codes]
        account.count("rows marked as estimated, and kept", estimated.sum())
        for values in quantities:
            account.count(
                "empty readings marked as no consumption", (zero := unused & np.isnan(values)).sum()
            )
            values[zero] = 0
            if (doubted := (absent | invalid) & ~estimated & (np.nan_to_num(values) != 0)).any():
                account.warn(
                    f"{doubted.sum():,} readings that {column} calls missing or invalid are left as gaps"
                )
            values[doubted | ((absent | invalid) & (values == 0))] = np.nan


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
