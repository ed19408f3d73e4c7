"""The values that a notebook has at hand, turned into the plain ones that the rest of the code expects.

NumPy, pandas and polars are recognised by what their objects can do, so that none of them is imported.
"""

import functools
import inspect
import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import date, datetime, time
from typing import Any, ParamSpec, TypeVar, get_args, get_origin
from zoneinfo import ZoneInfo

from msgspec import Struct, ValidationError, convert, structs

from .errors import InputError

MAX_DEPTH = 32

P = ParamSpec("P")
R = TypeVar("R")


def is_data_frame(value: object) -> bool:
    return hasattr(type(value), "columns") and any(hasattr(value, name) for name in ("to_csv", "write_csv"))


def plain(value: Any, depth: int = 0) -> Any:
    """A copy in built-in types, with paths as text. Other objects, such as a feeder, are left as they are."""
    if depth > MAX_DEPTH:
        raise InputError(f"the value is nested over {MAX_DEPTH} deep")
    if isinstance(value, type) or is_data_frame(value):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, ZoneInfo):
        return value.key
    if isinstance(value, Mapping):
        return {plain(key, depth + 1): plain(item, depth + 1) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(plain(item, depth + 1) for item in value)
    if isinstance(value, datetime):
        return _datetime(value)
    if getattr(value, "shape", None) == () and hasattr(value, "dtype"):
        return _numpy_scalar(value)
    if hasattr(value, "shape") and hasattr(value, "dtype"):  # an array, a series or an index
        return [plain(item, depth + 1) for item in value]
    return value


def _datetime(value: Any) -> datetime:
    if value is None or value != value:
        raise InputError("NaT is not a time")
    return value.to_pydatetime(warn=False) if hasattr(value, "to_pydatetime") else value


def _numpy_scalar(value: Any) -> Any:
    if value.dtype.kind == "M":
        return _datetime(value.astype("datetime64[us]").item())
    # By its digits, since the float32 written 1.06 would otherwise become 1.059999942779541.
    return float(str(value)) if value.dtype.kind == "f" else value.item()


def _is_list(annotation: Any) -> bool:
    return get_origin(annotation) in (Iterable, Collection, Sequence)


def _listed(value: Any) -> Any:
    single = isinstance(value, str | Mapping) or is_data_frame(value) or not isinstance(value, Iterable)
    return [value] if single else value


def _is_time_series(value: object) -> bool:
    """A pandas series over times is a table of one column, and no list."""
    return (
        hasattr(value, "to_frame")
        and getattr(getattr(value, "index", None), "inferred_type", "") == "datetime64"
    )


def _argument(value: Any, annotation: Any) -> Any:
    if _is_time_series(value):
        return _argument(value.to_frame(value.name or "value"), annotation)
    if isinstance(value, Mapping) and getattr(annotation, "__name__", "").endswith("Options"):
        try:
            return convert(plain(value), annotation)
        except ValidationError as error:
            raise InputError(str(error)) from None
    if isinstance(value, Struct) and type(value).__name__.endswith(("Options", "Settings")):
        return structs.replace(value, **plain(structs.asdict(value)))
    if not isinstance(value, os.PathLike):
        value = plain(value)
    if type(value) is date:
        return datetime.combine(value, time())
    if _is_list(annotation):
        return _listed(value)
    for option in (annotation, *get_args(annotation)):
        if get_origin(option) is Mapping and _is_list(get_args(option)[1]) and isinstance(value, dict):
            return {key: _listed(item) for key, item in value.items()}
    return value


def ordinary_values(function: Callable[P, R]) -> Callable[P, R]:
    """Let a public function take NumPy numbers, pandas timestamps, dates, and one item in place of a list."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        try:
            bound = signature.bind(*args, **kwargs)
        except TypeError as error:
            raise TypeError(f"{function.__name__}(): {error}") from None
        for name, value in bound.arguments.items():
            try:
                bound.arguments[name] = _argument(value, signature.parameters[name].annotation)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        return function(*bound.args, **bound.kwargs)

    return call
