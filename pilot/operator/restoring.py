"""Gives an operator its ledger back from the witnesses' copies."""

import secrets
import warnings
from collections.abc import Iterable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from ...ledger.arguments import ordinary_values
from ...ledger.crypto.keyfiles import Passphrase, read_private_key
from ...ledger.errors import InputError, IntegrityError
from ...ledger.events import Forecast
from ...ledger.files import FilePath, refuse_existing
from ...readers.trust_files import read_trust
from ...replay.auditing.ledger_audit import verify
from ..client.client import Client
from ..client.witness_calls import waiting_forecasts
from ..errors import RequestRejected, Unreachable
from ..folder import Folder, is_url
from ..records.archive import Archive
from ..records.mirror import Forked, Mirror
from ..records.waiting_forecasts import add_to_queue, read_copy


@ordinary_values
def restore(
    folder: FilePath,
    sources: Iterable[FilePath],
    *,
    passphrase: Passphrase = None,
    ca: FilePath | None = None,
) -> int:
    """Write a pilot's missing ledger from the longest of these copies, and return its number of events.

    A source is a witness's URL, its folder or its file. Copies of different histories raise IntegrityError.
    A witness that is down, or has no copy yet, is left out with a warning. The forecasts that the witnesses
    hold for slots to come are put back too.
    """
    pilot = Folder.existing(folder)
    trust, draft = read_trust(pilot.trust), pilot.path / f".{secrets.token_hex(8)}.draft"
    for leftover in (pilot.ledger, Path(f"{pilot.ledger}-wal")):
        refuse_existing(leftover)
    forecasts, missed = list[Forecast](), list[str]()
    with ExitStack() as stack:
        stack.callback(draft.unlink, missing_ok=True)
        with closing(Mirror(draft, trust)) as mirror:
            for source in sources:
                if is_url(source):
                    key = read_private_key(pilot.operator_key, passphrase)
                    copy = stack.enter_context(Client(str(source), key, trust=trust, ca=ca))
                else:
                    path = Path(source) / "ledger.db" if Path(source).is_dir() else Path(source)
                    if not path.is_file():
                        raise InputError(f"{path}: no such file")
                    copy = Archive(path, trust, cosigned_only=True)
                try:
                    _merge(mirror, copy, Archive(draft, trust))
                    forecasts += _forecasts_of(copy)
                except (Unreachable, RequestRejected) as error:
                    missed.append(f"{source} is left out: {error}")
        if not mirror.size:
            raise InputError("; ".join(missed) or "name at least one witness's URL or copy")
        for each in missed:
            warnings.warn(f"{each}. If its copy is longer, `serve` stops when it hears of that", stacklevel=2)
        if findings := verify(draft, trust=pilot.trust, jobs=1).findings:
            raise IntegrityError(f"the copy fails at event {findings[0].seq}: {findings[0].message}")
        add_to_queue(pilot.queue, (each for each in forecasts if each.slot >= mirror.next_slot))
        refuse_existing(pilot.ledger)
        draft.rename(pilot.ledger)
    return mirror.size


def _forecasts_of(copy: Client | Archive) -> list[Forecast]:
    if isinstance(copy, Archive):
        return read_copy(copy.path.parent).forecasts
    with suppress(RequestRejected):  # a witness of the first release keeps none
        return waiting_forecasts(copy, 0).forecasts
    return []


def _merge(mirror: Mirror, copy: Client | Archive, draft: Archive) -> None:
    head = copy.checkpoint()
    size = draft.trust.open(head)[0].size
    while mirror.size < size:
        if not (notes := mirror.pull(copy)):
            raise IntegrityError(f"a copy ends at event {mirror.size}, short of its checkpoint of {size}")
        for note in notes:
            mirror.add_cosignatures(note)
    notes = [head]
    with suppress(RequestRejected):  # it knows of no quorum
        notes.append(copy.checkpoint(final=True))
    for note in notes:
        if fork := draft.fork_with(note):
            raise Forked(fork, draft.trust)
        mirror.add_cosignatures(note)
    mirror.commit()
