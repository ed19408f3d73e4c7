"""Green Button: an Atom feed of ESPI usage points, reading types and interval blocks."""

import math
import re
from array import array
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from ..tables.text import check_file, detect_encoding, text_blocks
from .reading_notes import Account
from .series import MAX_VALUE, ChannelSeries
from .tabular.registers import difference
from .units import SPELLED, to_wh

MAX_DEPTH = 50
_UNITS = {"72": "wh", "38": "w"}
_ROLES = {"1": "import", "19": "export", "4": "net", "0": "import"}
_CUMULATIVE = ("1", "2", "3", "9")
_KINDS = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock")


@dataclass
class _Entry:
    kind: str = ""
    links: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    fields: dict[str, str] = field(default_factory=dict)
    readings: array = field(default_factory=lambda: array("d"))

    @property
    def address(self) -> str:
        return next(iter(self.links["self"]), "")


class _Collector:
    """A parser's target that keeps the little that is needed of each entry, and builds no tree."""

    def __init__(self, account: Account) -> None:
        self.account = account
        self.entries = [_Entry()]
        self._path: list[str] = []
        self._text = ""
        self._reading: dict[str, str] = {}

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition("}")[2]
        self._path.append(name)
        self._text = ""
        if len(self._path) > MAX_DEPTH:
            raise self.account.error(f"XML nested deeper than the limit of {MAX_DEPTH}")
        if name == "entry":
            self.entries.append(_Entry())
        elif name == "link":
            self.entries[-1].links[attributes.get("rel", "")].append(attributes.get("href", "").rstrip("/"))
        elif name in _KINDS:
            self.entries[-1].kind = self.entries[-1].kind or name

    def data(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[:100]

    def end(self, tag: str) -> None:
        name, entry = self._path.pop(), self.entries[-1]
        if name == "IntervalReading":
            entry.readings.extend(self._numbers())
            self._reading = {}
        elif "IntervalReading" in self._path:
            self._reading[name] = self._text.strip()
        elif self._path[-1:] == ["ReadingType"]:
            entry.fields[name] = self._text.strip()

    def close(self) -> None:
        pass

    def _numbers(self) -> list[float]:
        try:
            numbers = [float(self._reading.get(name) or "nan") for name in ("start", "duration", "value")]
        except ValueError:
            numbers = [math.inf]
        if (
            any(abs(number) > MAX_VALUE for number in numbers)
            or not 0 < numbers[0] < 7e9
            or numbers[1] < 0
            or numbers[1] > 1e8
        ):
            raise self.account.error(
                f"an IntervalReading needs a start, a duration and a value: {self._reading}"
            )
        return numbers


def read_green_button(path: Path, encoding: str | None, account: Account) -> list[ChannelSeries]:
    entries = _parse(path, encoding, account)
    points, readings, types, blocks = ([entry for entry in entries if entry.kind == kind] for kind in _KINDS)
    if not blocks:
        raise account.error("XML, but not Green Button: it has no IntervalBlock")
    account.note("format", "Green Button XML")
    account.note("zone", "the file gives UTC")
    account.note("stamps", "start and duration are both given")
    grouped: dict[int, list[_Entry]] = defaultdict(list)
    readings = readings or [_Entry()]
    for block in blocks:
        grouped[_parent(block, readings, "MeterReading", account)].append(block)
    found = []
    for at, group in grouped.items():
        linked = [each for each in types if each.address in readings[at].links["related"]] or types
        if len(linked) != 1:
            raise account.error(f"the MeterReading {readings[at].address!r} is not linked to one ReadingType")
        meter = path.stem
        if points:
            point = _parent(readings[at], points, "UsagePoint", account)
            meter = _meter_id(points[point].address.rpartition("/")[2] or str(point + 1), path, len(points))
        found.append(_series(meter, linked[0].fields, group, account))
    return _finest([each for each in found if each and len(each[1].wh)], account)


def _parse(path: Path, encoding: str | None, account: Account) -> list[_Entry]:
    declared = re.match(rb"\s*<\?xml[^>]*encoding=.([\w-]+)", check_file(path))
    if declared and not encoding and not declared[1].lower().startswith(b"utf"):
        encoding = declared[1].decode()
    collector = _Collector(account)
    parser = DefusedXMLParser(target=collector, forbid_dtd=True)
    try:
        for at, text in enumerate(filter(None, text_blocks(path, detect_encoding(path, encoding)))):
            parser.feed(text if at else re.sub(r"^\s*<\?xml[^>]*>", "", text))
        parser.close()
    except DefusedXmlException:
        raise account.error("XML with a DTD or entities is not read") from None
    except ParseError as error:
        raise account.error(f"not well-formed XML: {error}") from None
    return collector.entries


def _parent(child: _Entry, parents: list[_Entry], kind: str, account: Account) -> int:
    """An entry's parent is the one that links to its collection, or whose address its own extends."""
    own = {*child.links["up"], *child.links["self"], child.address.rpartition("/")[0]} - {""}
    for at, parent in enumerate(parents):
        below = parent.address and any(address.startswith(parent.address + "/") for address in own)
        if below or own.intersection(parent.links["related"]) or len(parents) == 1:
            return at
    raise account.error(f"the {child.kind} {child.address!r} is linked to no {kind}")


def _meter_id(point: str, path: Path, points: int) -> str:
    """A short number, such as UsagePoint/1, is the same in every customer's file."""
    return point if len(point) > 4 else path.stem if points == 1 else f"{path.stem}-{point}"


def _series(
    meter: str, kind: dict[str, str], blocks: list[_Entry], account: Account
) -> tuple[str, ChannelSeries] | None:
    unit, role = _UNITS.get(kind.get("uom", "")), _ROLES.get(kind.get("flowDirection") or "1")
    if unit is None or role is None or kind.get("commodity", "1") not in ("0", "1", "2"):
        said = ", ".join(
            f"{name} {kind[name]}" for name in ("commodity", "uom", "flowDirection") if name in kind
        )
        account.warn(f"readings with {said or 'no unit'} are not electricity in or out, and are not read")
        return None
    power = kind.get("powerOfTenMultiplier") or "0"
    if not re.fullmatch(r"[-+]?\d\d?", power):
        raise account.error(f"powerOfTenMultiplier {power!r} is not a small whole number")
    account.note("unit", f"{SPELLED[unit]}{f' × 10^{power}' if int(power) else ''} (from the ReadingType)")
    starts, lengths, values = np.concatenate([np.array(block.readings) for block in blocks]).reshape(-1, 3).T
    usual = kind.get("intervalLength", "")
    lengths[np.isnan(lengths)] = int(usual) if usual.isdecimal() and len(usual) < 9 else 0
    account.count("empty readings dropped", (empty := np.isnan(values)).sum())
    starts_s, values = starts[~empty].astype(np.int64), values[~empty]
    ends_s = starts_s + lengths[~empty].astype(np.int64)
    # Some utilities label interval values as a register, so the values must climb as well.
    steps = np.diff(values[np.argsort(starts_s, kind="stable")])
    if kind.get("accumulationBehaviour") in _CUMULATIVE and (steps > 0).sum() > 3 * (steps < 0).sum():
        account.note("values", "cumulative registers, differenced")
        times_s, rows = np.unique(ends_s, return_index=True)
        starts_s, ends_s, values = difference(times_s, values[rows], role == "net", account)
    elif (ends_s <= starts_s).any():
        raise account.error(
            f"the IntervalReading at {starts_s[(ends_s <= starts_s).argmax()]} has no duration"
        )
    wh = to_wh(values * 10.0 ** int(power), unit, ends_s - starts_s)
    return unit, ChannelSeries(meter, role, "", starts_s, ends_s, wh, account)


def _finest(found: list[tuple[str, ChannelSeries]], account: Account) -> list[ChannelSeries]:
    """Leave out demand and daily or monthly summaries of what shorter intervals of energy also give."""
    kept: list[ChannelSeries] = []
    for unit, series in sorted(
        found, key=lambda each: (each[0] != "wh", np.median(each[1].ends_s - each[1].starts_s))
    ):
        rivals = [
            other
            for other in kept
            if (other.meter, other.role) == (series.meter, series.role)
            and other.starts_s.min() < series.ends_s.max()
            and series.starts_s.min() < other.ends_s.max()
        ]
        alike = unit == "wh" and all(
            np.median(o.ends_s - o.starts_s) == np.median(series.ends_s - series.starts_s) for o in rivals
        )
        if rivals and not alike:
            account.warn(f"a second, coarser {series.role} series of meter {series.meter!r} is not read")
        else:
            kept.append(series)
    return kept
