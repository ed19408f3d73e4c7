"""Which meter, or which trader of a table, belongs to which load."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ..ledger.errors import InputError
from ..ledger.files import FilePath
from .tables import read_table

_HEADINGS = {
    "meter": ("meter id", "mpan", "nmi", "ean", "site", "trader", "id"),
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
            example = "".join(f" (the first is {first!r})" for first in list(self._names.values())[:1])
            raise InputError(f"{key}: {name!r} is no {what}{example}")
        return found


def respellings(names: Iterable[str], notes: list[str]) -> dict[str, str]:
    """For each name that differs from a commoner one only in letter case, that one."""
    usual: dict[str, str] = {}
    spelled = {name: usual.setdefault(name.casefold(), name) for name, _ in Counter(names).most_common()}
    changed = {name: other for name, other in spelled.items() if name != other}
    for name, other in list(changed.items())[:1]:
        notes.append(f"names that differ only in letter case, such as {name!r} and {other!r}, are one trader")
    return changed


def assign_loads(
    names: Sequence[str],
    loads: Sequence[str],
    assign: str,
    mapping: Mapping[str, str] | FilePath | None,
    exclude: Iterable[str] = (),
    *,
    noun: str = "meter",
    keys: str = "meters.",
) -> dict[str, str]:
    """Each meter's or trader's load: from the mapping first, and for the rest by name or in order.

    `keys` is what the user writes before an option's name.
    """
    known, known_loads = Directory(names), Directory(loads)
    excluded = {known.find(name, f"{keys}exclude", noun) for name in exclude}
    pairs = mapping or {} if mapping is None or isinstance(mapping, Mapping) else read_mapping(Path(mapping))
    assigned = {
        known.find(name, f"{keys}mapping", noun): known_loads.find(load, f"{keys}mapping")
        for name, load in pairs.items()
    }
    taken = set(assigned.values())
    free = (load for load in loads if load not in taken)
    leave_out = f", or list it in {keys}exclude" * (noun == "meter")
    owners: dict[str, str] = {}
    for name in names:
        if name in excluded:
            continue
        load = assigned.get(name) or (next(free, None) if assign == "order" else known_loads.get(name))
        if load is None and assign == "order":
            raise InputError(
                f"the {len(loads)} loads run out at the {noun} {name!r}; use a larger feeder{leave_out}"
            )
        if load is None:
            raise InputError(
                f"the {noun} {name!r} has no load of that name on the feeder (the first is {loads[0]!r}); "
                f"give it one in {keys}mapping, set {keys}assign to order{leave_out}"
            )
        if owners.setdefault(load, name) != name:
            raise InputError(f"the {noun}s {owners[load]!r} and {name!r} are both given the load {load!r}")
    return {name: load for load, name in owners.items()}


def read_mapping(path: Path) -> dict[str, str]:
    table = read_table(path, _HEADINGS)
    mapping: dict[str, str] = {}
    for row, (meter, load) in enumerate(zip(table.texts("meter"), table.texts("load"), strict=True)):
        if mapping.setdefault(meter, load) != load:
            raise table.error(f"the meter {meter!r} is given two loads", row)
    return mapping
