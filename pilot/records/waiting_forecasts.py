"""Forecasts that wait for their slot are in no ledger yet, so the witnesses keep a copy for a restore."""

import sqlite3
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

import msgspec
from msgspec import Struct

from ...ledger.errors import InputError, StorageError
from ...ledger.events import Forecast
from ...ledger.events.codec import digest_of, encode
from ..folder import replace_durably

COPY_NAME = "forecasts.json"
QUEUE_SCHEMA = "CREATE TABLE IF NOT EXISTS forecasts (slot INTEGER NOT NULL, body BLOB NOT NULL)"


class WaitingForecasts(Struct, frozen=True):
    """These signed forecasts have been acknowledged. They are left out if the caller `has` their `digest`."""

    digest: str
    forecasts: list[Forecast]


def read_queue(path: Path, first_slot: int, known: str | None) -> WaitingForecasts:
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as connection:
            rows = connection.execute(
                "SELECT body FROM forecasts WHERE slot >= ? ORDER BY rowid", (first_slot,)
            )
            content = b"[%s]" % b",".join(body for (body,) in rows)
    except sqlite3.Error as error:
        raise StorageError(f"cannot use {path}: {error}") from None
    digest = digest_of(content)
    return WaitingForecasts(
        digest, [] if digest == known else msgspec.json.decode(content, type=list[Forecast])
    )


def read_copy(folder: Path) -> WaitingForecasts:
    path = folder / COPY_NAME
    if not path.exists():
        return WaitingForecasts("", [])
    try:
        return msgspec.json.decode(path.read_bytes(), type=WaitingForecasts)
    except (msgspec.DecodeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def write_copy(folder: Path, waiting: WaitingForecasts) -> None:
    replace_durably(folder / COPY_NAME, encode(waiting))


def add_to_queue(path: Path, forecasts: Iterable[Forecast]) -> None:
    """What the queue has for a load stands. Each signature is checked when its slot opens."""
    path.touch(0o600)
    try:
        with closing(sqlite3.connect(path)) as connection, connection:
            connection.execute(QUEUE_SCHEMA)
            rows = connection.execute("SELECT body FROM forecasts").fetchall()
            own = (msgspec.json.decode(body, type=Forecast) for (body,) in rows)
            held = {(each.slot, row.load) for each in own for row in each.rows}
            for forecast in dict.fromkeys(forecasts):
                if all((forecast.slot, row.load) not in held for row in forecast.rows):
                    connection.execute(
                        "INSERT INTO forecasts VALUES (?, ?)", (forecast.slot, encode(forecast))
                    )
    except (sqlite3.Error, msgspec.DecodeError) as error:
        raise StorageError(f"cannot use {path}: {error}; move it away, and restore again") from None
