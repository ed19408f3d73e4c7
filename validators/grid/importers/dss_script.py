"""Passes on to OpenDSS the statements that define a circuit, and no others.

A script can also write files, change directory, load a library and start a program. So commands, classes
and options reach the engine only from the lists here, and the engine is never given a file's name.
"""

import math
import re
from pathlib import Path
from typing import Any

from opendssdirect import DSSException

from ....ledger.errors import InputError
from .dss_files import DssStatement, Reader, Word, expand, find_file, read_lines, split_words


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_PASSIVE = _names(
    "circuit vsource line linecode linegeometry linespacing wiredata cndata tsdata transformer xfmrcode "
    "capacitor reactor load"
)
_CONTROLS = _names("regcontrol capcontrol swtcontrol fuse relay recloser")
# Other elements refer to these by name, but a snapshot at one frequency needs none of their data.
_CURVES = _names("loadshape tshape priceshape growthshape spectrum xycurve")
_OBSERVERS = _names("monitor energymeter sensor tcc_curve")
_OPTIONS = _names("loadmult earthmodel controlmode maxcontroliter maxiterations longlinecorrection")
_OPTIONS |= _names("basefrequency frequency cktmodel allocationfactors cfactors")
# These would change the circuit in ways that we do not follow.
_REFUSED = _names("makeposseq reduce remove reconductor rephase allocateloads distribute estimate obfuscate")
# The engine allocates by these without checking them.
_COUNTS = _names("phases nphases nconds windings numsteps seasons")
MAX_COUNT = 24
_READS_FILE = re.compile(r"\W*(file|sngfile|dblfile)\w*\s*=", re.IGNORECASE)


class DssScript:
    """Runs a script's definitions in an engine, and keeps what the engine forgets."""

    def __init__(self, engine: Any, path: Path) -> None:
        self.spelling: dict[str, str] = {}  # "load.house1" as the file wrote it
        self.rated: set[str] = set()
        self.places: dict[str, tuple[float, float]] = {}
        self.warnings: list[str] = []
        self._engine = engine
        self._unmodelled: dict[str, DssStatement | None] = {}  # None while it is disabled
        self._active = ""
        self._controlled = self._settled = False
        executive = engine.Executive
        commands = [executive.Command(n + 1).lower() for n in range(executive.NumCommands())]
        self._options = [executive.Option(n + 1).lower() for n in range(executive.NumOptions())]
        self._classes = {name.lower() for name in engine.Basic.Classes()} | {"circuit"}
        statements = list(Reader(commands).read(path))
        self._set_frequency(statements)
        for statement in statements:
            self._run(statement)
        if not engine.Basic.NumCircuits():
            raise InputError(f"{path}: it has no `New Circuit`; name the feeder's main file")
        for name, statement in self._unmodelled.items():
            if statement:
                raise statement.error(
                    f"{self.spelling[name]} is not modelled; remove it or set enabled=no. "
                    "Generation and storage come from the scenario's meters and households"
                )
        if not self._settled:
            self._settle_controls(statements[-1])

    def _send(self, statement: DssStatement, *words: object) -> None:
        try:
            self._engine.Text.Command(" ".join(map(str, words)))
        except DSSException as error:
            raise statement.error(f"OpenDSS says: {' '.join(str(error.args[-1]).split())[:300]}") from None

    def _set_frequency(self, statements: list[DssStatement]) -> None:
        """Set after `New Circuit`, it would leave the source at 60 Hz and every voltage at zero."""
        for statement in statements:
            for word in statement.words if statement.command == "set" else ():
                if word.key and expand(word.key, self._options) == "defaultbasefrequency":
                    self._send(statement, "set", Word("defaultbasefrequency", word.value))

    def _run(self, statement: DssStatement) -> None:
        command, words = statement.command, statement.words
        if command in ("new", "edit", "batchedit", "select", "enable", "disable", "open", "close"):
            if not words:
                raise statement.error(f"`{command}` needs the name of an element")
            self._address(statement, command, words[0].bare, words[1:])
        elif command in ("more", "m", "~") and words:
            element, _, key = words[0].key.rpartition(".")
            if element:
                self._address(statement, "edit", element, [Word(key, words[0].value), *words[1:]])
            else:
                self._address(statement, "more", self._active, words)
        elif command in ("set", "solve"):
            for word in words:
                if word.key and (option := expand(word.key, self._options)) in _OPTIONS:
                    self._send(statement, "set", Word(option, word.value))
            if command == "solve":
                self._settle_controls(statement)
        elif command in ("clear", "clearall"):
            self._send(statement, "clear")
            self._unmodelled.clear()
            self._controlled = False
        elif command in ("buscoords", "latlongcoords") and words:
            self._read_places(statement, swap=command == "latlongcoords")
        elif command == "setbusxy":
            self._place([word.bare for word in words], swap=False)
        elif command in _REFUSED:
            raise statement.error(f"`{command}` is not supported; save the circuit from OpenDSS after it")

    def _address(self, statement: DssStatement, command: str, element: str, words: list[Word]) -> None:
        kind, dot, name = element.partition(".")
        if not dot:
            kind, name = self._active.partition(".")[0], element
        kind = kind.lower()
        if kind not in self._classes or not name or '"' in name:
            raise statement.error(f"{element[:60]!r} is not the class and name of an OpenDSS element")
        key = self._active = f"{kind}.{name.lower()}"
        if command == "new":
            self.spelling[key] = element if dot else f"{kind}.{name}"
        target = f'"{kind}.{name}"'
        if kind in _CURVES or kind == "tcc_curve":
            if command == "new":
                self._send(statement, "new", target)
        elif kind in _PASSIVE or kind in _CONTROLS:
            words = self._screen(statement, kind, words)
            if any(word.key.startswith(("norma", "normh", "rati")) for word in words):
                self.rated.add(key)
            self._controlled |= kind in _CONTROLS
            self._settled &= kind not in _CONTROLS
            self._send(statement, *([command] if command == "more" else [command, target]), *words)
        elif kind not in _OBSERVERS:
            self._note_unmodelled(statement, command, key, words)

    def _screen(self, statement: DssStatement, kind: str, words: list[Word]) -> list[Word]:
        for word in words:
            if _READS_FILE.match(word.value) or word.key[:1] in ("@", *"\"'([{"):
                raise statement.error(f"{str(word)[:60]} is not supported; write the values in the script")
            if word.key in _COUNTS and not (word.bare.isdecimal() and 0 < int(word.bare[:9]) <= MAX_COUNT):
                raise statement.error(f"{word.key} must be a whole number from 1 to {MAX_COUNT}")
            if kind in _CONTROLS and not word.key and statement.command not in ("open", "close", "select"):
                raise statement.error(f"give the properties of a {kind} by name, not by position")
            if kind in _CONTROLS and word.key and "usermodel".startswith(word.key):
                raise statement.error("a user model is a program, and is not run")
        if kind in _CONTROLS:
            return [word for word in words if not (word.key and "debugtrace".startswith(word.key))]
        return words

    def _note_unmodelled(self, statement: DssStatement, command: str, key: str, words: list[Word]) -> None:
        enabled = {"new": True, "enable": True, "disable": False}.get(command)
        for word in words:
            if len(word.key) > 1 and "enabled".startswith(word.key):
                enabled = word.bare.lower().startswith(("y", "t"))
        if command == "new":
            self._unmodelled[key] = statement
        kind, _, name = key.partition(".")
        every = name in ("*", ".*")
        for other in (
            [other for other in self._unmodelled if other.startswith(f"{kind}.")] if every else [key]
        ):
            if enabled is not None and other in self._unmodelled:
                self._unmodelled[other] = statement if enabled else None

    def _settle_controls(self, statement: DssStatement) -> None:
        """Let regulators, switches and capacitors move as they would in OpenDSS. We then hold them there."""
        if self._controlled:
            self._send(statement, "solve")
            self._settled = True

    def _read_places(self, statement: DssStatement, *, swap: bool) -> None:
        name = statement.words[0].bare
        if path := find_file(statement.file.parent, name):
            for text in read_lines(path):
                self._place([word.bare for word in split_words(text)], swap=swap)
        else:
            self.warnings.append(f"the bus coordinates in {Path(name).name} were not found")

    def _place(self, cells: list[str], *, swap: bool) -> None:
        try:
            x, y = map(float, cells[1:3])
        except ValueError:
            return  # a heading or a remark
        if math.isfinite(x + y):
            self.places[cells[0].lower()] = (y, x) if swap else (x, y)
