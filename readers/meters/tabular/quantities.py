"""Which columns and channels hold energy or power, and of which flow."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

from ...tables.cells import normalise
from ...tables.table import Column, Table
from ..headings import Meaning, channel_meaning, meaning, meter_name, without_unit
from ..options import ROLES, MeterOptions, mapped, spell
from ..reading_notes import Account, listed
from ..units import is_power
from .time_columns import find_heading

_NOT_READINGS = ("other", "status", "time", "hour", "duration", "revised", "start", "end")


@dataclass(frozen=True)
class Quantity:
    """What a column, or the rows with one channel label, measure. `meter` is set if the heading names it."""

    name: str
    said: Meaning
    role: str | None
    part: str
    column: Column | None = None
    meter: str | None = None


_PREFERENCES: list[Callable[[Quantity], object]] = [
    lambda each: not is_power(each.said.unit),
    lambda each: not each.said.has("cumulative"),
    lambda each: not each.part,
    lambda each: not each.said.rest,
    lambda each: each.said.unit,
    lambda each: not each.said.has("reading"),
    lambda each: "+" not in each.name or each.role != "pv",  # a logger's Solar+ is the positive part of Solar
    lambda each: without_unit(each.name).lower() == "gen",
    lambda each: not each.column or any(text.strip("0.,") for text in each.column.values[:9].tolist()),
]


def channel_quantities(
    table: Table, column: Column, options: MeterOptions, account: Account
) -> dict[str, Quantity]:
    """The quantity of each label that is read."""
    given = {normalise(label): role for role in (*ROLES, "ignore") for label in mapped(options, role)}
    labels, quantities = column.labels()[0], []
    for label in labels:
        said = channel_meaning(label)
        role = given.get(normalise(label))
        if role == "ignore" or (role is None and said.has("other", "appliance")):
            account.note("not read", f"channel {label!r}")
            if role is None and len(said.unknown) > 1:
                account.warn(f"channel {label!r} does not seem to be active energy, and is not read")
        elif role or said.role or len(labels) == 1 or (_is_plain(said) and not said.rest):
            quantities.append(Quantity(label, said, role or said.role, label if role else said.part))
        else:
            raise table.error(
                f"what channel {label!r} measures is not known; give import, export, load, pv, net or ignore, "
                f"as in 'import={label}', with {spell('column')}",
                int(column.equals(label).argmax()),
                column,
            )
    quantities = _settle_supply(quantities)
    return {quantity.name: quantity for quantity in _without_overlap(table, quantities, account, rows=True)}


def _is_plain(said: Meaning) -> bool:
    """Whether a label without a direction is a tariff, or just a word such as Electricity."""
    return bool(said.part) or said.senses == {"value"}


def value_quantities(
    table: Table, free: list[Column], options: MeterOptions, account: Account, one_meter: bool
) -> list[Quantity]:
    """The columns to read. Unless a row holds `one_meter`, headings may name meters."""
    ignored = [find_heading(table, heading) for heading in mapped(options, "ignore")]
    free = [column for column in free if column not in ignored]
    given = [
        Quantity(column.name, meaning(column.name), role, column.name if len(headings) > 1 else "", column)
        for role in ROLES
        for headings in [mapped(options, role)]
        for column in (find_heading(table, heading) for heading in headings)
        if column
    ]
    if given:
        return given
    numeric = [column for column in free if _holds_readings(column)]
    meanings = _meanings([column.name for column in numeric])
    found = [Quantity(c.name, m, m.role, m.part, c) for c, m in zip(numeric, meanings, strict=True)]
    found = _settle_supply([each for each in found if not _is_aside(each, table)])
    chosen = _choose(table, found, account, one_meter)
    if unread := [
        column for column in numeric if column.index not in {q.column.index for q in chosen if q.column}
    ]:
        account.note("not read", listed([column.name or str(column) for column in unread]))
        doubtful = [column.name for column in unread if chosen[0].meter or _is_unknown(meaning(column.name))]
        if doubtful := list(filter(None, doubtful)):
            account.warn(f"columns not read: {listed(doubtful)}; see {spell('column')}")
    return chosen


def _meanings(headings: list[str]) -> list[Meaning]:
    """E1 and B1 are NEM12's channels if there are no others, and otherwise perhaps the names of flats."""
    bare = list(map(without_unit, headings))
    if {"E1", "B1"} <= set(bare) and all(re.fullmatch(r"[EBQK]\d|", name) for name in bare):
        return [
            replace(channel_meaning(b), unit=meaning(h).unit) for b, h in zip(bare, headings, strict=True)
        ]
    return list(map(meaning, headings))


def _is_unknown(said: Meaning) -> bool:
    return bool(said.unknown) and not said.has("appliance", "id", *_NOT_READINGS)


def _holds_readings(column: Column) -> bool:
    kind = column.kind()
    if kind == "text":  # a column of readings with much damage must fail, not be passed over
        said = meaning(column.name)
        digits = any(text.lstrip("-+")[:1].isdigit() for text in column.sample())
        return bool((said.unit or said.role) and digits and not said.has("status", "channel"))
    return kind == "number"


def _is_aside(quantity: Quantity, table: Table) -> bool:
    said, column = quantity.said, quantity.column
    if said.has("other", "status"):
        return True
    if said.role or said.unit:
        return False
    if (
        not said.unknown
        and said.has(*_NOT_READINGS, "period", "id", "point")
        and not said.has("value", "energy")
    ):
        return True
    if (
        column is not None
        and len(column.values) == 2
        and column.text(0).isdigit()
        and len(column.text(0)) > 6
    ):
        return True  # a code that is the same in every row
    if column is not None and column.index == 0 and (not column.name or normalise(column.name) == "index"):
        return column.text(0) in ("0", "1") and len(column.values) > len(table)  # row numbers
    return False


def _settle_supply(quantities: list[Quantity]) -> list[Quantity]:
    """`Lieferung` is export beside a word for import, and import beside one for export or alone."""
    role = "export" if any(each.role in ("import", "load") for each in quantities) else "import"
    quantities = [replace(each, role=role) if each.role == "supply" else each for each in quantities]
    if any(each.role == "import" for each in quantities):
        return [replace(each, role="import") if _is_controlled(each) else each for each in quantities]
    return quantities


def _is_controlled(quantity: Quantity) -> bool:
    """A controlled load has a circuit of its own, so it adds to the general supply."""
    return quantity.role != "export" and bool({"cl", "controlled"} & set(quantity.part.split()))


def _choose(table: Table, found: list[Quantity], account: Account, one_meter: bool) -> list[Quantity]:
    if not found:
        raise table.error(
            f"no column of energy or power among {table.headings()}; "
            f"give import=HEADING or load=HEADING with {spell('column')}"
        )
    whole = [each for each in found if not each.said.has("appliance")]
    with_role = [each for each in whole if each.role]
    unknown = [each for each in whole if not each.role]
    if any(each.said.unit and not is_power(each.said.unit) and not each.said.rest for each in unknown):
        # Beside a plain kWh column, a demand in kW is a peak, not the reading.
        with_role = [each for each in with_role if not is_power(each.said.unit)]
        whole = [each for each in whole if each in with_role or each in unknown]
    inward = any(each.role in ("import", "load", "net") and not _is_controlled(each) for each in with_role)
    numbered = (
        len(unknown) > 1 and all(_name_of(each) for each in whole) and not _share_name(with_role, unknown)
    )
    if inward and (one_meter or not numbered):
        found = with_role
    elif with_role:
        found = whole
    elif any(each.said.unit for each in found):
        found = [each for each in whole if each.said.unit] or [each for each in found if each.said.unit]
    elif whole and len(whole) < len(found):
        found = whole
    elif plain := [each for each in found if each.name and not each.said.rest]:
        found = plain if one_meter or len(plain) == len(found) or len(found) < 3 else found
    names = defaultdict(set)
    for each in found:
        names[each.role or "load"].add(_name_of(each))
    if one_meter or all(len(group - {""}) < 2 for group in names.values()):
        return _without_overlap(table, found, account, rows=False)
    return _per_meter(table, found, account, sole_role=len(names) == 1)


def _name_of(quantity: Quantity) -> str:
    if not quantity.name and quantity.column:
        return str(quantity.column)
    if (
        (quantity.role and not quantity.said.rest and quantity.part)
        or quantity.said.has("tariff")
        or (quantity.said.has("reading", "cumulative") and not quantity.said.unknown)
    ):
        return ""
    return meter_name(quantity.name) or ("" if quantity.role or len(quantity.name) > 2 else quantity.name)


def _share_name(with_role: list[Quantity], unknown: list[Quantity]) -> bool:
    """Whether the unknown columns look like sub-meters: `home4_sauna` beside `home4_import`."""
    return all(any(each.name.startswith(_name_of(known)) for known in with_role) for each in unknown)


def _per_meter(table: Table, found: list[Quantity], account: Account, sole_role: bool) -> list[Quantity]:
    meters: dict[str, list[Quantity]] = defaultdict(list)
    for each in found:
        meters[_name_of(each)].append(each)
    meters.pop("", None)  # a total over the meters
    if len(meters) == 2 and not any(each.role or any(map(str.isdigit, each.name)) for each in found):
        account.warn(
            f"{listed(list(meters))} are taken as two meters, not as import and export; see {spell('column')}"
        )
    chosen = []
    for name, group in meters.items():
        # In LOAD1, LOAD2 the word is a part of the name.
        plain = any(each.role is None for each in found)
        if sole_role and len(group) == 1 and (name.isdigit() or len(name) < 2 or (plain and group[0].role)):
            name = without_unit(group[0].name) or name
        chosen += [replace(each, meter=name) for each in _without_overlap(table, group, account, rows=False)]
    return chosen


def _without_overlap(
    table: Table, quantities: list[Quantity], account: Account, rows: bool
) -> list[Quantity]:
    """Keep one account of each flow: a total rather than its tariffs, energy rather than power."""
    chosen = []
    for role in dict.fromkeys(each.role for each in quantities):
        group = [each for each in quantities if each.role == role]
        extra = list(filter(_is_controlled, group))
        group = [each for each in group if each not in extra]
        for preferred in _PREFERENCES[: 3 if rows else None]:
            group = list(filter(preferred, group)) or group
        # Labels that mean the same are one channel, whose rows are checked for conflicts later.
        if not rows and len({each.part for each in group}) < len(group):
            names, last = [each.name for each in group], group[-1]
            example = last.column.index + 1 if last.column and names.count(last.name) > 1 else names[0]
            raise table.error(
                f"{listed(names)} could each be the meter's {role or 'reading'}; say which is which, by "
                f"heading or number, as in '{role or 'import'}={example}', with {spell('column')}"
            )
        chosen += group + [replace(each, part=each.name) for each in extra]
    for each in quantities if rows else []:
        if each.name not in [kept.name for kept in chosen]:
            account.warn(f"channel {each.name!r} not read, as another gives the same flow")
    return chosen
