"""Readings from a folder into which utilities' exports are dropped. No file is moved or changed."""

import logging
from pathlib import Path

import numpy as np

from ...ledger.clock import DAY_S
from ...ledger.errors import InputError, StorageError
from ...readers.meters import Meter, read_meters
from ..forecasting import MEMORY_DAYS
from .config_file import BridgeConfig
from .market_time import MarketTime
from .state_file import StateFile

_UNFINISHED = (".part", ".partial", ".crdownload", ".tmp", ".filepart")

Stamp = tuple[int, int]  # when a file was changed, and its size

log = logging.getLogger(__name__)


class ExportFolder:
    def __init__(self, folder: Path, config: BridgeConfig, state: StateFile) -> None:
        if not folder.is_dir():
            raise InputError(f"{folder}, which `exports` names, is not a folder")
        self._folder, self._config, self._state = folder, config, state
        self._homes = {home.meter or name: name for name, home in config.homes.items()}
        self._seen: dict[Path, Stamp] = {}
        self._tried: dict[Path, Stamp] = {}  # in memory, so that a restart with better options tries again

    def look(self, time: MarketTime) -> None:
        """Read what is new and has not changed since the last look, oldest first."""
        before, self._seen = self._seen, self._stamps()
        for path, stamp in sorted(self._seen.items(), key=lambda each: (each[1], each[0])):
            if before.get(path) != stamp or self._tried.get(path) == stamp:
                continue
            self._tried[path] = stamp
            try:
                self._read(path, stamp, time)
            except StorageError:
                raise
            except (InputError, OSError) as error:
                log.error("%s is not read: %s", path.name, error)

    def _stamps(self) -> dict[Path, Stamp]:
        stamps = {}
        for path in (*self._folder.glob("*"), *self._folder.glob("*/*")):
            try:
                if path.is_file() and path.name[0] not in ".~" and path.suffix.lower() not in _UNFINISHED:
                    stamps[path] = (status := path.stat()).st_mtime_ns, status.st_size
            except OSError:
                continue  # it has just been moved
        return stamps

    def _read(self, path: Path, stamp: Stamp, time: MarketTime) -> None:
        note = f"file {path.relative_to(self._folder).as_posix()!a}"
        if self._state.note(note, Stamp) == stamp:
            return
        data = read_meters([path], self._config.meters, households=self._config.homes)
        for warning in data.warnings:
            log.warning("%s", warning)
        if path.parent != self._folder and path.parent.name in self._config.homes and len(data.meters) == 1:
            found = {path.parent.name: data.meters[0]}
        else:
            found = {self._homes[meter.id]: meter for meter in data.meters if meter.id in self._homes}
        with self._state.all_or_nothing():
            for home, meter in found.items():
                log.info("%s has %d slots of %s.", path.name, self._store(home, meter, time), home)
            if len(found) == len(data.meters):
                self._state.keep(note, stamp)
        if others := [meter.id for meter in data.meters if meter not in found.values()]:
            advice = "name it as a home's `meter`, or put the file in a folder with the home's name"
            log.warning("%s: no home has the meter %s; %s.", path.name, ", ".join(others[:5]), advice)

    def _store(self, home: str, meter: Meter, time: MarketTime) -> int:
        """Some utilities give each direction a file of its own, so a file says nothing of one that it lacks."""
        first = max(meter.start_s - time.start_s, -MEMORY_DAYS * DAY_S) // time.slot_s
        stop = int(min(meter.end_s, time.clock.now_s()) - time.start_s) // time.slot_s
        read = meter.resample(time.start_s + first * time.slot_s, time.slot_s, max(stop - first, 0))
        columns = {"filed_import": read.import_wh, "filed_export": read.export_wh}
        if bool(meter.import_wh) != bool(meter.export_wh):
            del columns["filed_import" if meter.export_wh else "filed_export"]
        assignments, covered = ", ".join(f"{column} = ?" for column in columns), np.flatnonzero(~read.missing)
        for index in covered.tolist():
            self._state.change(home, first + index, assignments, *(int(wh[index]) for wh in columns.values()))
        return len(covered)
