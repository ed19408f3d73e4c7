"""Standard streams that outlast their reader, so that `| head` cannot change a command's exit status."""

import io
from typing import Any, TextIO


class _Pipe(io.FileIO):
    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return memoryview(data).nbytes


def outlasting(stream: TextIO) -> TextIO:
    """The stream in UTF-8. Once its reader has gone, it drops what is written and the command runs to its end."""
    if not isinstance(stream, io.TextIOWrapper):  # it is closed, or a caller has put its own in its place
        return stream
    if stream.isatty():
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")
        return stream
    try:
        pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
    except io.UnsupportedOperation:
        return stream
    by_line = stream.line_buffering or stream.write_through
    return io.TextIOWrapper(pipe, "utf-8", "backslashreplace", line_buffering=by_line)
