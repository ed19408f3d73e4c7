"""Making a file appear whole or not at all, without ever replacing one."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError

FilePath = str | os.PathLike[str]


class AlreadyExists(InputError):
    """Something has the name that a new file was to take."""


def refuse_memory(path: Path) -> None:
    if str(path) == ":memory:":
        raise InputError("a result cannot be kept in :memory:; name a file, if need be in a temporary folder")


def refuse_existing(path: Path) -> None:
    refuse_memory(path)
    if os.path.lexists(path):
        raise AlreadyExists(
            f"{path} already exists and is never overwritten; choose another name or remove it"
        )
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")


def refuse_unwritable(folder: Path) -> None:
    """The folder need not exist yet."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"cannot write to {folder}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {folder}: no permission to write in {nearest}")


@contextmanager
def new_file(path: Path, draft_suffix: str = ".draft") -> Iterator[Path]:
    """Yield a name to write to. It takes the name `path` if the block ends without an error.

    A kill leaves the draft behind. A command that clears its own away tells them by their `draft_suffix`.
    """
    refuse_existing(path)
    draft = path.with_name(f".{secrets.token_hex(8)}{draft_suffix}")
    try:
        yield draft
        try:
            os.link(draft, path)
        except OSError:  # the name was taken meanwhile, or the file system has no hard links
            refuse_existing(path)
            draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)
