"""`overwrite=True`: the new result is made beside the old one, and takes its place only once it is whole."""

import functools
import inspect
import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import Any, Literal, ParamSpec, TypeVar

from msgspec import Struct, structs

from .errors import InputError, StorageError
from .files import AlreadyExists, refuse_memory
from .store.lock import WriterLock

P = ParamSpec("P")
R = TypeVar("R")

# A folder keeps the files that the new result does not have. A pilot's folder holds private keys, and its
# files only make sense together, so the old one is renamed as a whole.
Output = Literal["file", "folder", "pilot"]


def overwritable(kind: Output, parameter: str = "out") -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Honour the `overwrite` parameter of a function that itself only ever writes to a new place."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            bound = signature.bind(*args, **kwargs)
            given = bound.arguments
            out, overwrite = given.get(parameter), given.pop("overwrite", False)
            if overwrite and given.get("resume"):
                raise InputError("resume finishes a ledger and overwrite replaces it; choose one")
            if isinstance(out, str | os.PathLike):
                refuse_memory(out := Path(out))
            if not (overwrite and isinstance(out, Path) and out.exists()):
                try:
                    return function(*args, **kwargs)
                except AlreadyExists as error:
                    error.add_note("From Python, overwrite=True replaces it.")
                    raise
            inputs = [value for name, value in given.items() if name != parameter]
            with _replacing(out, kind, list(_paths(inputs))) as draft:
                given[parameter] = draft
                result = function(*bound.args, **bound.kwargs)
            return _moved(result, draft, out)

        return call

    return decorate


def _paths(value: Any) -> Iterator[str]:
    if isinstance(value, str | os.PathLike):
        if os.path.isfile(value):
            yield os.path.realpath(value)
    elif isinstance(value, list | tuple | Mapping):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _paths(item)


@contextmanager
def _replacing(out: Path, kind: Output, inputs: list[str]) -> Iterator[Path]:
    old = out.resolve()
    if not (old.is_file() if kind == "file" else old.is_dir()):
        raise InputError(f"cannot overwrite {out}: it is not a {'file' if kind == 'file' else 'folder'}")
    if kind == "pilot" and any(old.iterdir()) and not _ledgers_in(old):
        raise InputError(f"cannot overwrite {out}: it is not a pilot's folder")
    if kind == "file":
        _refuse_input(old, inputs)
    # On the same file system as the old result, so that a rename replaces it.
    scratch = (old if kind == "folder" else old.parent) / f".{secrets.token_hex(8)}.draft"
    draft = scratch / old.name
    try:
        scratch.mkdir()
    except OSError as error:
        raise StorageError(f"cannot overwrite {out}: {error.strerror}") from None
    try:
        yield draft
        if kind == "pilot":
            _set_aside(old, draft)
        else:
            files = [file for file in (draft, *sorted(draft.rglob("*"))) if file.is_file()]
            _replace({file: old / file.relative_to(draft) for file in files}, inputs)
    except InputError as error:
        error.args = (str(error).replace(str(draft), str(out)),)
        raise
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _refuse_input(path: Path, inputs: list[str]) -> None:
    if os.path.realpath(path) in inputs:
        raise InputError(f"cannot overwrite {path}: this call also reads it; choose another name")


def _ledgers_in(folder: Path) -> list[Path]:
    return [*folder.glob("ledger.db"), *folder.glob("*/ledger.db")]


def _replace(moves: dict[Path, Path], inputs: list[str]) -> None:
    with ExitStack() as locks:
        for target in moves.values():  # every refusal comes before the first change
            _refuse_input(target, inputs)
            if target.is_dir() or any(parent.is_file() for parent in target.parents):
                raise InputError(f"cannot overwrite {target}: a file or folder of another kind is in the way")
            if Path(f"{target}-lock").exists():
                locks.callback(WriterLock(target).release)
        for file, target in moves.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            for end in ("wal", "shm"):  # SQLite would apply an interrupted ledger's log to the new file
                Path(f"{target}-{end}").unlink(missing_ok=True)
            file.replace(target)


def _set_aside(old: Path, draft: Path) -> None:
    for ledger in _ledgers_in(old):
        WriterLock(ledger).release()  # raises while the pilot is being served
    names = (old.with_name(f"{old.name}.replaced-{number}") for number in count(1))
    old.rename(next(name for name in names if not os.path.lexists(name)))
    draft.rename(old)


def _moved(value: Any, draft: Path, out: Path) -> Any:
    """A result names its files where they are now."""
    if isinstance(value, Path) and value.is_relative_to(draft):
        return out / value.relative_to(draft)
    if isinstance(value, Struct):
        fields = {name: _moved(item, draft, out) for name, item in structs.asdict(value).items()}
        return structs.replace(value, **fields)
    if isinstance(value, list | tuple) and type(value) in (list, tuple):
        return type(value)(_moved(item, draft, out) for item in value)
    return value
