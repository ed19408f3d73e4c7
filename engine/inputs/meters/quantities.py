"""Which columns name the meter and the channel, and which hold energy or power."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ....tables.cells import normalise
from ....tables.table import Column, Table
from .account import Account, listed
from .axis import find_heading, named_column
from .headings import Meaning, channel_meaning, find_units, meaning, meter_name, without_unit
from .options import ROLES, MeterOptions, mapped, spell
from .units import is_power

_ID_SENSES = ("point", "meter", "site", "id")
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
]


def meter_column(
    table: Table, free: list[Column], options: MeterOptions, times: np.ndarray, account: Account
) -> Column | None:
    """The column that names each row's meter: by its heading, or else as the one that tells rows apart."""
    if column := named_column(table, options, "meter"):
        return column
    repeats = times_repeat(times)
    candidates = list(filter(_holds_names, free[:40]))
    ranked = []
    for column in candidates:
        if (rank := _id_rank(column)) is not None:
            names = len(column.labels()[0])
            numbers_rows = names > max(1, len(table) / 2) and not repeats
            if not (numbers_rows and (rank == 3 or column.kind() == "number")):
                ranked.append((repeats and names == 1, rank, column.index, column))
    if ranked:
        return min(ranked)[-1]
    for column in sorted(candidates, key=lambda column: column.kind() != "text") if repeats else []:
        if len(free) > 1 and _tells_apart(column, times):
            account.warn(f"{column} is taken to name the meters; see {spell('column')}")
            return column
    return None


def times_repeat(times: np.ndarray) -> bool:
    """Whether a time commonly has several rows, so that some column must tell them apart."""
    return len(np.unique(times[:200_000])) < 0.75 * len(times[:200_000])


def _holds_names(column: Column) -> bool:
    said, kind = meaning(column.name), column.kind()
    if said.unit or said.has("status", "other", "channel"):
        return False
    return kind == "text" or (kind == "number" and all(map(_is_whole, column.sample())) and not said.role)


def _id_rank(column: Column) -> int | None:
    """How surely a heading announces a meter's name: the less, the surer."""
    said = meaning(column.name)
    rank = next((at for at, sense in enumerate(_ID_SENSES) if said.has(sense)), None)
    if column.kind() == "text" and (rank == 0 or normalise(column.name) in ("load", "loadid", "loadname")):
        return 0
    if said.has("cumulative", "reading", "value", "energy") or any(map(str.isdigit, said.unknown)):
        return None
    return rank if said.has("id", "point") or not said.unknown else None


def _is_whole(text: str) -> bool:
    return text.removesuffix(".0").replace(" ", "").isdigit() or "E+" in text


def _tells_apart(column: Column, times: np.ndarray) -> bool:
    """Whether each label has a series of its own, with most of the times and none of them often twice."""
    codes, times = column.labels()[1][:200_000], times[:200_000]
    pairs = len(np.unique(times * (int(codes.max()) + 1) + codes))
    dense = pairs > 0.6 * len(np.unique(times)) * len(np.unique(codes))
    return pairs > 0.9 * len(codes) and (dense or column.kind() == "text")


def unit_column(table: Table, free: list[Column], options: MeterOptions) -> Column | None:
    def holds_units(column: Column) -> bool:
        return column.kind() == "text" and any(
            find_units(text) and not without_unit(text) for text in column.sample()
        )

    return named_column(table, options, "unit") or next(filter(holds_units, free[:40]), None)


def channel_column(
    table: Table, free: list[Column], options: MeterOptions, times: np.ndarray
) -> Column | None:
    """The column that says, row by row, which direction or register a value belongs to."""
    if column := named_column(table, options, "channel"):
        return column
    given = {normalise(label) for role in ROLES for label in mapped(options, role)}
    ranked = []
    for column in free[:40]:
        said = meaning(column.name)
        if (
            len(column.values) > 5000
            or said.has("status")
            or _id_rank(column) == 0
            or (said.role and column.kind() == "number")
        ):
            continue
        labels = [label for label in column.labels()[0] if label]
        if not 0 < len(labels) <= 40 or (said.has(*_ID_SENSES) and not said.has("channel")):
            continue
        meanings = list(map(channel_meaning, labels))
        known = sum(
            bool(m.role) or normalise(label) in given for m, label in zip(meanings, labels, strict=True)
        )
        titled = said.has("channel") and not said.unit and (column.kind() != "number" or times_repeat(times))
        titled &= column.kind() != "number" or max(map(len, labels)) < 3
        if (known and (titled or 2 * known >= len(labels))) or (titled and len(labels) > 1):
            ranked.append((-len({m.role for m in meanings} - {None}), column.index, column))
        elif len(labels) > 1 and all(m.part and not m.rest for m in meanings) and times_repeat(times):
            ranked.append((1, column.index, column))
    return min(ranked)[-1] if ranked else None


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
        elif role or said.role or (said.part and not said.rest) or len(labels) == 1:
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
    found = [Quantity(c.name, m, m.role, m.part, c) for c in numeric for m in [meaning(c.name)]]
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
    inward = any(each.role in ("import", "load", "net") for each in with_role)
    numbered = (
        len(unknown) > 1 and all(_name_of(each) for each in whole) and not _share_name(with_role, unknown)
    )
    if inward and (one_meter or not numbered):
        found = with_role
    elif with_role:
        found = whole
    elif any(each.said.unit for each in found):
        found = [each for each in found if each.said.unit]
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
    return meter_name(quantity.name) or ("" if quantity.role or len(quantity.name) > 2 else quantity.name)


def _share_name(with_role: list[Quantity], unknown: list[Quantity]) -> bool:
    """Whether the unknown columns look like sub-meters: `home4_sauna` beside `home4_import`."""
    return all(any(each.name.startswith(_name_of(known)) for known in with_role) for each in unknown)


def _per_meter(table: Table, found: list[Quantity], account: Account, sole_role: bool) -> list[Quantity]:
    meters: dict[str, list[Quantity]] = defaultdict(list)
    for each in found:
        meters[_name_of(each)].append(each)
    meters.pop("", None)  # a total over the meters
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
            raise table.error(
                f"{listed([each.name for each in group])} could each be the meter's {role or 'reading'}; say "
                f"which is which, as in '{role or 'import'}={group[0].name}', with {spell('column')}"
            )
        chosen += group + [replace(each, part=each.name) for each in extra]
    for each in quantities if rows else []:
        if each.name not in [kept.name for kept in chosen]:
            account.warn(f"channel {each.name!r} not read, as another gives the same flow")
    return chosen
