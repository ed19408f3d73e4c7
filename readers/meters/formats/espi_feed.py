"""The entries of an Atom feed of ESPI resources, read without building a tree."""

import math
import re
from array import array
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from ...tables.text import check_file, detect_encoding, text_blocks
from ..reading_notes import Account
from ..series import MAX_VALUE

MAX_DEPTH = 50
KINDS = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock", "LocalTimeParameters")


@dataclass
class FeedEntry:
    """`readings` holds for each its start, duration and value, its block's start, and its place in the block."""

    kind: str = ""
    links: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    fields: dict[str, str] = field(default_factory=dict)
    readings: array = field(default_factory=lambda: array("d"))
    qualities: Counter[str] = field(default_factory=Counter)

    @property
    def address(self) -> str:
        return next(iter(self.links["self"]), "")


class _Collector:
    """A parser's target that keeps the little that is needed of each entry, and builds no tree."""

    def __init__(self, account: Account) -> None:
        self.account = account
        self.entries = [FeedEntry()]
        self._path: list[str] = []
        self._text = ""
        self._reading: dict[str, str] = {}
        self._block_start, self._place = "", 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition("}")[2]
        self._path.append(name)
        self._text = ""
        if len(self._path) > MAX_DEPTH:
            raise self.account.error(f"XML nested deeper than the limit of {MAX_DEPTH}")
        if name == "entry":
            self.entries.append(FeedEntry())
        elif name == "link":
            self.entries[-1].links[attributes.get("rel", "")].append(attributes.get("href", "").rstrip("/"))
        elif name in KINDS:
            self.entries[-1].kind = self.entries[-1].kind or name
            self._block_start, self._place = "", 0

    def data(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[:100]

    def end(self, tag: str) -> None:
        name, entry = self._path.pop(), self.entries[-1]
        if name == "IntervalReading":
            entry.readings.extend([*self._numbers(), self._place])
            entry.qualities[self._reading.get("quality", "")] += 1
            self._reading, self._place = {}, self._place + 1
        elif "IntervalReading" in self._path:
            self._reading[name] = self._text.strip()
        elif self._path[-2:] == ["IntervalBlock", "interval"] and name == "start":
            self._block_start = self._text.strip()
        elif self._path[-1:] in (["ReadingType"], ["ServiceCategory"], ["LocalTimeParameters"]):
            entry.fields[name] = self._text.strip()

    def close(self) -> None:
        pass

    def _numbers(self) -> list[float]:
        try:
            numbers = [float(self._reading.get(name) or "nan") for name in ("start", "duration", "value")]
            numbers.append(float(self._block_start or "nan") if math.isnan(numbers[0]) else 0)
        except ValueError:
            numbers = [math.inf]
        if (
            any(abs(number) > MAX_VALUE for number in numbers)
            or not 0 < (numbers[3] or numbers[0]) < 7e9
            or numbers[1] < 0
            or numbers[1] > 1e8
        ):
            raise self.account.error(
                f"an IntervalReading needs a start, a duration and a value: {self._reading}"
            )
        return numbers


def parse_feed(path: Path, encoding: str | None, account: Account) -> list[FeedEntry]:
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
