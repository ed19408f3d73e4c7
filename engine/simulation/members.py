"""The simulated members: what their connections take, and the keys with which each signs its own word."""

from collections import Counter

import numpy as np

from ...ledger.crypto.keys import PrivateKey, public_key, seeded_key
from ...ledger.crypto.statements import S, sign, signer
from ...ledger.events import Member, Rekey, Role
from ..scenario.prepare import Inputs
from .spool import Spool

METER_AGENT = "meter-agent"
DEFAULT_CAPACITY_W = 23_000  # a 100 A service fuse at 230 V


def member_key(seed: int, name: str, number: int = 1) -> PrivateKey:
    """A simulated member's first key, or a later one."""
    return seeded_key(seed, f"member:{number}:{name}")


class Keyring:
    def __init__(self, seed: int, origin: str) -> None:
        self._seed = seed
        self.origin = origin
        self._keys: dict[str, PrivateKey] = {}
        self._issued: Counter[str] = Counter()
        self._secrets: dict[str, bytes] = {}
        self.spool: Spool | None = (
            None  # if set, members' events get their signatures when its slot is stored
        )

    def _issue(self, name: str) -> bytes:
        self._issued[name] += 1
        self._keys[name] = key = member_key(self._seed, name, self._issued[name])
        self._secrets[name] = key.private_bytes_raw()
        return public_key(key)

    def enrol(self, name: str, role: Role, capacity_w: int = 0) -> Member:
        return Member(name, role, self._issue(name), capacity_w)

    def rotate(self, name: str, slot: int) -> Rekey:
        old = self._keys[name]
        return sign(self.origin, Rekey(name, slot, self._issue(name), b""), old)

    def sign(self, event: S) -> S:
        if self.spool and (secret := self._secrets.get(signer(event))):
            self.spool.sign_later(event, secret)
            return event
        return sign(
            self.origin, event, self._keys.get(signer(event)) or member_key(self._seed, signer(event))
        )


def capacities_of(inputs: Inputs) -> dict[str, int]:
    """Unless it is set, a connection takes twice what its household ever draws or makes, and its devices too."""
    devices = inputs.devices
    if (capacity_kw := inputs.scenario.market.capacity_kw) is not None:
        own = {devices.community.name: devices.power_w(devices.community.name)} if devices.community else {}
        return dict.fromkeys(inputs.households, round(capacity_kw * 1000)) | own
    peaks_wh = np.maximum(inputs.load_wh.max(axis=0), inputs.pv_wh.max(axis=0)).tolist()
    peak_wh = {load.name: peak for load, peak in zip(inputs.feeder.loads, peaks_wh, strict=True)}
    return {
        name: max(
            DEFAULT_CAPACITY_W, -(-2 * peak_wh[name] * 3600 // inputs.calendar.slot_s) + devices.power_w(name)
        )
        for name in inputs.households
    }
