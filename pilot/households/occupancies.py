"""Who has lived in each home and with which key, and what they have contested."""

import threading

from msgspec import Struct
from msgspec.structs import replace

from ...ledger.clock import slot_time
from ...ledger.events import Event, Join, Leave, Member, Rekey, Revoke
from ...ledger.events.codec import decode_attachment
from ...ledger.events.contests import Contest, ContestAnswer
from ...ledger.store.reader import MAX_SLOTS, Ledger
from ..messages.households import ContestRecord
from ..records.archive import events_from

_KINDS = Join, Leave, Rekey, Revoke, Contest, ContestAnswer


class Occupancy(Struct, frozen=True):
    """One household's time in a home. A new key does not end it, and leaving does, after the slot then open."""

    name: str
    key: bytes  # empty while it is revoked
    slots: range
    key_seq: int = 0  # the event that gave or took the key
    has_left: bool = False


class Occupancies:
    """It reads each event once, so only the first `follow` takes longer in a longer ledger."""

    def __init__(self) -> None:
        self._homes: dict[str, list[Occupancy]] = {}
        self._contests: dict[int, ContestRecord] = {}
        self._size = 0
        self._lock = threading.Lock()

    def follow(self, ledger: Ledger) -> None:
        with self._lock:
            if not self._size:
                first = decode_attachment(
                    ledger.attachment(ledger.genesis.roster), tuple[Member, ...], "roster"
                )
                households = (each for each in first if each.role == "household")
                self._homes = {
                    each.name: [Occupancy(each.name, each.key, range(MAX_SLOTS))] for each in households
                }
            for seq, event in events_from(ledger, self._size, *_KINDS):
                self._take(ledger, seq, event)
            self._size = max(self._size, ledger.size)

    def _take(self, ledger: Ledger, seq: int, event: Event) -> None:
        if isinstance(event, Contest):
            start = slot_time(ledger.genesis.calendar, event.reading_slot).isoformat()
            claim = event.claimed_import_wh, event.claimed_export_wh, event.note
            self._contests[seq] = ContestRecord(seq, event.name, event.reading_slot, start, *claim)
        elif isinstance(event, ContestAnswer) and (contest := self._contests.get(event.contest)):
            self._contests[contest.seq] = replace(
                contest, outcome=event.outcome, answer=event.note, answer_seq=seq
            )
        elif isinstance(event, Join) and event.member.role == "household":
            name, key = event.member.name, event.member.key
            if present := self.present(name):
                self._homes[name][-1] = replace(present, key=key, key_seq=seq)
            else:
                slots = range(ledger.slot_of(seq) + 1, MAX_SLOTS)
                self._homes.setdefault(name, []).append(Occupancy(name, key, slots, seq))
        elif isinstance(event, Leave) and (present := self.present(event.name)):
            slots = range(present.slots.start, ledger.slot_of(seq) + 1)
            self._homes[event.name][-1] = replace(present, slots=slots, has_left=True)
        elif isinstance(event, Rekey | Revoke) and (present := self.present(event.name)):
            key = event.key if isinstance(event, Rekey) else b""
            self._homes[event.name][-1] = replace(present, key=key, key_seq=seq)

    def of(self, name: str) -> list[Occupancy]:
        """A home's occupancies, the earliest first."""
        return list(self._homes.get(name, ()))

    def present(self, name: str) -> Occupancy | None:
        return next((each for each in self.of(name)[-1:] if not each.has_left), None)

    def former_members(self) -> list[Member]:
        """Those who left with a key, which goes on opening their own data."""
        every = (each for home in list(self._homes.values()) for each in home)
        return [Member(each.name, "household", each.key) for each in every if each.has_left and each.key]

    def contests(self, occupancy: Occupancy | None = None) -> list[ContestRecord]:
        return [
            each
            for each in list(self._contests.values())
            if occupancy is None or (each.household == occupancy.name and each.slot in occupancy.slots)
        ]
