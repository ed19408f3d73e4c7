"""pandas and polars data frames. Each is read as the CSV file that it would make, by the one table reader."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol

from msgspec import Struct

from ...ledger.arguments import is_data_frame
from ...ledger.errors import InputError


class DataFrame(Protocol):
    """This stands for any pandas or polars data frame."""

    @property
    def columns(self) -> Any:
        """Return the names of the columns."""
        ...


class FrameText(Struct, frozen=True):
    """This holds a frame as CSV, so that a worker process can read it without the frame's library."""

    text: str


TableSource = str | os.PathLike[str] | DataFrame | FrameText


def frame_text(frame: Any, place: str) -> FrameText:
    """A pandas index becomes a column, unless it only counts the rows."""
    if not hasattr(frame, "to_csv"):
        if nested := [name for name, kind in frame.schema.items() if kind.is_nested()]:
            raise InputError(f"{place}: the data frame's column {nested[0]!r} holds lists or structs")
        return FrameText(frame.write_csv())
    if frame.columns.nlevels > 1:
        raise InputError(f"{place}: the data frame has several levels of column names; give each one name")
    index = frame.index
    if index.names == [None] and index.dtype.kind == "M":
        frame = frame.rename_axis("time")
    counts_rows = index.names == [None] and index.dtype.kind in "iu"
    return FrameText(frame.to_csv(index=not counts_rows, lineterminator="\n"))


@contextmanager
def as_files(sources: Sequence[Any], noun: str) -> Iterator[list[Path]]:
    """A path for each source. A frame's file is called `noun`, numbered if there are several sources."""
    if all(isinstance(source, str | os.PathLike) for source in sources):
        yield list(map(Path, sources))
        return
    with TemporaryDirectory() as folder:
        paths = []
        for number, source in enumerate(sources, 1):
            if is_data_frame(source):
                source = frame_text(source, noun)
            if isinstance(source, FrameText):
                path = Path(folder, f"{noun}-{number}" if len(sources) > 1 else noun)
                path.write_text(source.text, encoding="utf-8-sig", errors="replace", newline="")
            elif isinstance(source, str | os.PathLike):
                path = Path(source)
            else:
                raise InputError(f"{noun}: expected a file or a data frame, got {type(source).__name__}")
            paths.append(path)
        try:
            yield paths
        except InputError as error:
            error.args = (str(error).replace(folder + os.sep, "the data frame of "),)
            raise
