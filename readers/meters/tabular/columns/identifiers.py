"""Which headings name meters."""

import re
from collections import Counter

from ....tables.units import without_unit
from ...headings import meaning

_REGISTER_CODES = {"180", "181", "182", "280", "281", "282"}
_NUMBERED_PART = re.compile(r"(ct|ch|col(umn)?|field|var|string|mppt|zone|circuit|input)[\W_]*\d+", re.I)


def identifiers(headings: dict[str, str]) -> set[str]:
    """Those of some names, each given with its heading, that look like the identifiers of several meters.

    They differ only in a number or a letter, are serial numbers, or have a word such as house or meter.
    """
    shapes = {name: _shape(name, heading, len(headings)) for name, heading in headings.items() if name}
    counts = Counter(shapes.values())
    found = {name for name, shape in shapes.items() if shape and counts[shape] > 1}
    found |= {name for name, shape in shapes.items() if shape in ("serial", "site")}
    numbers = {number for name in found for number in re.findall(r"\d+", name)}
    return set() if len(found) < 2 or (numbers and numbers <= _REGISTER_CODES) else found


def _shape(name: str, heading: str, names: int) -> str | None:
    said = meaning(name)
    if said.has("channel", "tariff", "period") or _NUMBERED_PART.fullmatch(name):
        return None
    if (len(name) < 3 and not name[0].isalpha()) or len(name) == 1:
        # `Import 1` and `Import 2` are as likely to be tariffs, but LOAD1 is a feeder's name for a home.
        bare = without_unit(heading).strip()
        return "#" if names > 4 or bare == name or "load" in bare.lower() else None
    if " " not in name and sum(map(str.isdigit, name)) > 4:
        return "serial"
    if said.has("site", "meter", "point") and any(map(str.isdigit, name)) and len(name) < 25:
        return "site"
    shape = re.sub(r"\d+[a-z]?(?![a-z])|\d+|(?<=[\W_])[a-z]$", "#", name.lower())
    return shape if "#" in shape else None
