"""Writes systemd units that keep a pilot's operator, a witness or a bridge running."""

import re
import sys
from collections.abc import Sequence
from pathlib import Path

from ...ledger.errors import InputError

_USER = re.compile(r"[a-zA-Z_][a-zA-Z0-9_-]{0,30}")

_UNIT = """\
[Unit]
Description=wattledger {role}
Wants=network-online.target time-sync.target
After=network-online.target time-sync.target
StartLimitIntervalSec=0

[Service]
Type=exec
User={user}
WorkingDirectory={directory}
ExecStart={command}
EnvironmentFile=-/etc/wattledger/{role}.env
Environment=PYTHONUNBUFFERED=1
Restart=on-failure
RestartSec=5
# Status 1 is a failed check, such as an old copy or a fork, which needs a person.
RestartPreventExitStatus=1
UMask=0077
ProtectSystem=strict
ProtectHome=read-only
ReadWritePaths={writable}
NoNewPrivileges=yes
CapabilityBoundingSet=
PrivateDevices=yes
PrivateTmp=yes
ProtectClock=yes
ProtectControlGroups=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
LockPersonality=yes
RestrictAddressFamilies=AF_INET AF_INET6 AF_UNIX
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
SystemCallArchitectures=native

[Install]
WantedBy=multi-user.target
"""


def unit_text(role: str, words: Sequence[str], writable: Sequence[Path], user: str) -> str:
    """The unit that runs `wattledger WORDS` from the current folder, with this installation's Python."""
    if not _USER.fullmatch(user):
        raise InputError(f"{user!r} is not the name of a user")
    directory = str(Path.cwd())
    for word in (*words, directory):
        if not word.isprintable():
            raise InputError(f"{word!a} cannot stand in a unit, as it has a character that is not printable")
    if directory.endswith(("\\", " ")):
        raise InputError(f"{directory!r} cannot be a unit's working directory; run this from another folder")
    command = [sys.executable, "-m", "wattledger.cli", *words]
    return _UNIT.format(
        role=role,
        user=user,
        directory=directory.replace("%", "%%"),
        command=" ".join(_quoted(word.replace("$", "$$")) for word in command),
        writable=" ".join(_quoted(str(path.resolve())) for path in writable),
    )


def _quoted(word: str) -> str:
    word = word.replace("%", "%%")
    if re.fullmatch(r"[\w@%+=:,./$-]+", word):
        return word
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"') + '"'
