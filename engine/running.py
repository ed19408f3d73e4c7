"""Runs a simulation into a ledger file, or picks up one that was interrupted."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from msgspec import Struct
from threadpoolctl import threadpool_limits

from ..ledger.errors import InputError, IntegrityError, StorageError
from ..ledger.files import refuse_existing
from ..ledger.notes import to_base64
from ..ledger.reader import FilePath
from ..ledger.writer import Batch, Writer
from .inputs.overrides import Overrides
from .inputs.prepare import Inputs, prepare
from .inputs.scenario import load_scenario
from .operator import Operator
from .simulation import Simulation

Progress = Callable[[int, int], None]

MAX_WARNINGS = 50


class RunSummary(Struct, kw_only=True):
    origin: str
    slots: int = 0
    orders: int = 0
    trades: int = 0
    traded_wh: int = 0
    exported_wh: int = 0
    curtailed_wh: int = 0
    events: int = 0
    root: str = ""
    seeded_keys: bool = True
    warnings: tuple[str, ...] = ()

    def count(self, operator: Operator) -> None:
        """Add the slot that has just closed."""
        session = operator.session
        positions = session.floor.positions.values()
        self.slots += 1
        self.orders += session.orders
        self.trades += len(session.floor.trades)
        self.traded_wh += sum(trade.energy_wh for trade in session.floor.trades)
        if session.market.warning and len(self.warnings) < MAX_WARNINGS:
            self.warnings += (f"slot {session.floor.slot}: {session.market.warning}",)
        self.exported_wh += sum(position.retail_export_wh for position in positions)
        self.curtailed_wh += sum(position.curtailed_wh for position in positions)
        self.events, self.root = operator.log.size, to_base64(operator.log.checkpoint().root)


def run(
    scenario: FilePath,
    out: FilePath,
    *,
    overrides: Overrides = (),
    resume: bool = False,
    progress: Progress | None = None,
) -> RunSummary:
    """Simulate a scenario into a new ledger file.

    `overrides` are `a.b=VALUE` strings, or a mapping from such keys to values. With `resume`, an
    interrupted ledger of the same scenario is finished. `progress` gets the slots done and their total.
    """
    if not (resume and Path(out).exists()):
        refuse_existing(Path(out))
    with threadpool_limits(1):
        inputs = prepare(load_scenario(scenario, overrides))
    return simulate(inputs, Path(out), resume=resume, progress=progress)


def simulate(
    inputs: Inputs, out: Path, *, resume: bool = False, progress: Progress | None = None
) -> RunSummary:
    # One thread is faster on matrices this small, and always adds up in the same order.
    with threadpool_limits(1):
        simulation = Simulation(inputs)
        log = simulation.operator.log
        summary = RunSummary(origin=log.genesis.origin, warnings=simulation.warnings)
        with (
            simulation.signing_aside(),
            Writer(out, durable=False) if resume and out.exists() else fresh_ledger(out, log) as writer,
        ):
            _fill(simulation, writer, summary, progress)
    summary.warnings += simulation.neighbourhood.warnings
    if refusals := simulation.traders.refusals:
        summary.warnings += (
            f"{refusals.total()} orders were refused, the first because {next(iter(refusals))}",
        )
    return summary


@contextmanager
def fresh_ledger(out: Path, start: Batch) -> Iterator[Writer]:
    """A new ledger, which is removed again if its input turns out to be bad. After any other failure it stays."""
    writer = Writer.create(out, start, durable=False)
    try:
        with writer:
            yield writer
    except (InputError, IntegrityError) as error:
        if not isinstance(error, StorageError):
            out.unlink()
        raise


def _fill(simulation: Simulation, writer: Writer, summary: RunSummary, progress: Progress | None) -> None:
    """Slots that the file has already are run again in memory, which also restores what the traders learnt."""
    operator, slots = simulation.operator, writer.genesis.planned_slots
    stranger = InputError(f"{writer.path} was not made from this scenario with these settings")
    if operator.log.genesis != writer.genesis:
        raise stranger
    for done in range(slots + 1):
        if operator.log is not writer and operator.log.size >= writer.size:
            if operator.log.checkpoint() != writer.checkpoint():
                raise stranger
            operator.log = writer
        if progress:
            progress(done, slots)
        if done < slots:
            simulation.run_slot()
            operator.log.commit()
            summary.count(operator)
    if operator.log is not writer:
        raise InputError(f"{writer.path} is finished, and has had events added since")
