"""A page made of text, figures, tables and charts, in the look of the report."""

import math
import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Literal

from msgspec import Struct

from .document import CHARTS, render, save

Values = Sequence[float | None]

_NUMBER = re.compile(r"[-+−]?[0-9][0-9,]*(\.[0-9]+)?(e[-+]?[0-9]+)?( ?(%|¢|×|±.*))?")
_NO_VALUE = "–"


class Text(Struct, frozen=True):
    heading: str
    paragraphs: Sequence[str]


class Figures(Struct, frozen=True):
    """Headline figures, as pairs of a label and a value with its unit."""

    items: Sequence[tuple[str, object]]


class TableBlock(Struct, frozen=True):
    """A sortable table. Floats show four significant digits, and strings as they are."""

    heading: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    note: str = ""


class Series(Struct, frozen=True):
    """None is a gap. `low` and `high` draw a band around a line, and error bars on bars and points."""

    name: str
    y: Values
    low: Values | None = None
    high: Values | None = None


class Chart(Struct, frozen=True):
    """`x` holds numbers or the labels of categories, one for each value of every series."""

    heading: str
    kind: Literal["line", "bar", "scatter"]
    x: Sequence[float] | Sequence[str]
    series: Sequence[Series]
    x_label: str
    y_label: str
    note: str = ""


Block = Text | Figures | TableBlock | Chart


def write_page(path: str | PathLike[str], title: str, intro: str, blocks: Iterable[Block]) -> None:
    """Write one self-contained page. An existing file is never overwritten."""
    blocks = list(blocks)
    charts = {f"chart-{at}": _drawing(each) for at, each in enumerate(blocks) if isinstance(each, Chart)}
    page = render(
        "blocks.html",
        scripts=(*(CHARTS if charts else ["dom.js"]), "sorting.js", "blocks.js"),
        data=charts,
        title=title,
        intro=intro,
        blocks=[(type(block).__name__, block) for block in blocks],
        shown=_shown,
        numeric_columns=_numeric_columns,
    )
    save(Path(path), page)


def _drawing(chart: Chart) -> dict[str, object]:
    def plain(values: Values | None) -> list[float | None] | None:
        if values is None:
            return None
        if len(values) != len(chart.x):
            raise ValueError(
                f"chart {chart.heading!r} has {len(chart.x)} x values but {len(values)} in a series"
            )
        return [None if value is None or not math.isfinite(value) else float(value) for value in values]

    if chart.kind not in ("line", "bar", "scatter"):
        raise ValueError(f"{chart.kind!r} is no kind of chart")
    return {
        "kind": chart.kind,
        "x": [str(each) if isinstance(each, str) else float(each) for each in chart.x],
        "series": [
            {"name": each.name, "y": plain(each.y), "low": plain(each.low), "high": plain(each.high)}
            for each in chart.series
        ],
        "xLabel": chart.x_label,
        "yLabel": chart.y_label,
    }


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        number = float(value) + 0.0  # which drops the sign of a negative zero
        if not math.isfinite(number):
            return _NO_VALUE
        return f"{number:,.0f}" if abs(number) >= 1000 else f"{number:.4g}"
    return _NO_VALUE if value is None else str(value)


def _numeric_columns(table: TableBlock) -> list[bool]:
    columns = zip(table.header, *table.rows, strict=True)
    return [
        all(text in ("", _NO_VALUE) or _NUMBER.fullmatch(text) for text in map(_shown, cells))
        for _, *cells in columns
    ]
