"""Which meter belongs to which load."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ...ledger.errors import InputError
from ...tables import read_table
from .scenario import MetersSection, listed

_HEADINGS = {
    "meter": ("meter id", "mpan", "nmi", "ean", "site", "id"),
    "load": ("load name", "home", "household", "connection"),
}


class Directory:
    """Finds a name in any letter case, since feeder files and meter exports seldom agree on it."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = {name.casefold(): name for name in names} | {name: name for name in names}

    def get(self, name: str) -> str | None:
        return self._names.get(name) or self._names.get(name.strip().casefold())

    def find(self, name: str, key: str, what: str = "load of the feeder") -> str:
        if (found := self.get(name)) is None:
            raise InputError(f"{key}: {name!r} is no {what}")
        return found


def assign_meters(meters: Sequence[str], loads: Sequence[str], section: MetersSection) -> dict[str, str]:
    """Each meter's load: from the mapping first, and for the rest by name or in order."""
    known_meters, known_loads = Directory(meters), Directory(loads)
    excluded = {known_meters.find(name, "meters.exclude", "meter") for name in listed(section.exclude)}
    mapping = read_mapping(Path(section.mapping)) if isinstance(section.mapping, str) else section.mapping
    assigned = {
        known_meters.find(meter, "meters.mapping", "meter"): known_loads.find(load, "meters.mapping")
        for meter, load in mapping.items()
    }
    taken = set(assigned.values())
    free = (load for load in loads if load not in taken)
    for meter in meters:
        if meter in excluded:
            assigned.pop(meter, None)
        elif meter not in assigned:
            load = next(free, None) if section.assign == "order" else known_loads.get(meter)
            if load is None:
                raise InputError(_no_load(meter, section, loads))
            assigned[meter] = load
    _refuse_sharing(assigned)
    return assigned


def _no_load(meter: str, section: MetersSection, loads: Sequence[str]) -> str:
    if section.assign == "order":
        return f"the feeder's {len(loads)} loads run out at the meter {meter!r}; list some in meters.exclude"
    return (
        f"the meter {meter!r} has no load of that name on the feeder (its first is {loads[0]!r}); "
        'give it one in meters.mapping, list it in meters.exclude, or set meters.assign = "order"'
    )


def _refuse_sharing(assigned: Mapping[str, str]) -> None:
    owners: dict[str, str] = {}
    for meter, load in assigned.items():
        if owners.setdefault(load, meter) != meter:
            raise InputError(f"the meters {owners[load]!r} and {meter!r} are both given the load {load!r}")


def read_mapping(path: Path) -> dict[str, str]:
    table = read_table(path, _HEADINGS)
    mapping: dict[str, str] = {}
    for row, (meter, load) in enumerate(zip(table.texts("meter"), table.texts("load"), strict=True)):
        if mapping.setdefault(meter, load) != load:
            raise table.error(f"the meter {meter!r} is given two loads", row)
    return mapping
