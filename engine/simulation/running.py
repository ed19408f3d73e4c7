"""Runs a simulation into a ledger file, or picks up one that was interrupted."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from msgspec import Struct
from threadpoolctl import threadpool_limits

from ...ledger.arguments import ordinary_values
from ...ledger.crypto.notes import to_base64
from ...ledger.errors import InputError, IntegrityError, StorageError
from ...ledger.files import refuse_existing
from ...ledger.overwriting import overwritable
from ...ledger.store.reader import FilePath
from ...ledger.store.writer import Batch, Writer
from ...readers.tables.data_frames import TableSource
from ...validators.grid.feeder import Feeder
from ...validators.permission.custom_rules import Rule
from ...workers.cores import free_cores
from ...writers.notebook import ShownAsTable
from ..operator import Operator
from ..scenario.overrides import Overrides
from ..scenario.prepare import Inputs, prepare
from ..scenario.scenario_file import ScenarioSource, load_scenario
from ..traders.strategy import Strategy
from .earlier_release import FINISHED_AS_BEGUN, as_begun, not_reproduced
from .loop import Simulation
from .signing import Signer, Spool, order_signer

Progress = Callable[[int, int], None]

MAX_WARNINGS = 50
_CUT_ORDERS = (
    "some orders were for more than was forecast, and counted only that far (safeguards.within_forecast)"
)
_FORK_FROM = 1_000  # loads times slots; a shorter run gains nothing from a second process


class RunSummary(Struct, ShownAsTable, kw_only=True):
    """A summary counts what a new ledger holds.

    `root` is its Merkle root, and `seeded_keys` says whether its keys follow from the seed.
    """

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


def count_slot(summary: RunSummary, operator: Operator) -> None:
    """Add the slot that has just closed."""
    session = operator.session
    positions = session.slot_state.positions.values()
    summary.slots += 1
    summary.orders += session.orders
    summary.trades += len(session.slot_state.trades)
    summary.traded_wh += session.slot_state.traded_wh
    if session.cut_orders and _CUT_ORDERS not in summary.warnings:
        summary.warnings += (_CUT_ORDERS,)
    if session.market.warning and len(summary.warnings) < MAX_WARNINGS:
        summary.warnings += (f"slot {session.slot_state.slot}: {session.market.warning}",)
    summary.exported_wh += sum(position.retail_export_wh for position in positions)
    summary.curtailed_wh += sum(position.curtailed_wh for position in positions)
    summary.events = operator.log.size


@ordinary_values
@overwritable("file")
def run(
    scenario: ScenarioSource,
    out: FilePath,
    *,
    overrides: Overrides = (),
    feeder: Feeder | FilePath | None = None,
    meters: TableSource | Iterable[TableSource] | None = None,
    orders: TableSource | None = None,
    strategy: type[Strategy] | str | None = None,
    rules: Rule | str | Iterable[Rule | str] | Mapping[str, Rule] | None = None,
    resume: bool = False,
    progress: Progress | None = None,
    overwrite: bool = False,
) -> RunSummary:
    """Simulate a scenario into a new ledger file.

    `scenario` is a file, or a mapping shaped like one. `feeder`, `meters`, `orders`, `strategy` and `rules` take
    the place of the scenario's own, as objects, data frames, files or names.

    `overrides` are `a.b=VALUE` strings, or a mapping from such keys to values. With `resume`, an
    interrupted ledger of the same scenario is finished. `progress` gets the slots done and their total.
    """
    if not (resume and Path(out).exists()):
        refuse_existing(Path(out))
    given = {
        "feeder.file": feeder,
        "meters.files": meters,
        "orders.file": orders,
        "market.strategy": strategy,
        "feeder.rules": rules,
    }
    given = {key: value for key, value in given.items() if value is not None}
    with threadpool_limits(1):
        inputs = prepare(load_scenario(scenario, overrides, given))
    return simulate(inputs, Path(out), resume=resume, progress=progress)


def simulate(
    inputs: Inputs, out: Path, *, resume: bool = False, progress: Progress | None = None
) -> RunSummary:
    # One thread is faster on matrices this small, and always adds up in the same order.
    with threadpool_limits(1):
        inputs, begun = as_begun(inputs, out) if resume and out.exists() else (inputs, None)
        simulation = Simulation(inputs, begun)
        log = simulation.operator.log
        summary = RunSummary(origin=log.genesis.origin, warnings=simulation.warnings)
        stranger = InputError(f"{out} was not made from this scenario with these settings")
        if begun:
            summary.warnings += (FINISHED_AS_BEGUN,)
            stranger = not_reproduced(out)
        with (
            order_signer(forked=free_cores() > 1 and inputs.load_wh.size >= _FORK_FROM) as signer,
            Writer(out, durable=False) if resume and out.exists() else fresh_ledger(out, log) as writer,
        ):
            _fill(log, _signed_slots(simulation, signer, summary), writer, progress, stranger)
            summary.root = to_base64(writer.checkpoint().root)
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


def _signed_slots(simulation: Simulation, signer: Signer, summary: RunSummary) -> Iterator[Spool]:
    """Each slot's orders are signed while the next slot runs."""

    def run_slot() -> Spool:
        spool = simulation.spool_slot()
        count_slot(summary, simulation.operator)
        return spool

    spool = run_slot()
    signatures = signer(spool.requests)
    for _ in range(simulation.operator.log.genesis.planned_slots - 1):
        following = run_slot()
        spool.fill_in(signatures())
        signatures = signer(following.requests)
        yield spool
        spool = following
    spool.fill_in(signatures())
    yield spool


def _fill(
    log: Batch, slots: Iterator[Spool], writer: Writer, progress: Progress | None, stranger: InputError
) -> None:
    """Slots that the file has already are run again in memory, which also restores what the traders learnt."""
    total = writer.genesis.planned_slots
    if log.genesis != writer.genesis:
        raise stranger
    for done in range(total + 1):
        if log is not writer and log.size >= writer.size:
            if log.checkpoint() != writer.checkpoint():
                raise stranger
            log = writer
        if progress:
            progress(done, total)
        if done < total:
            next(slots).unwind(log)
            log.commit()
    if log is not writer:
        raise InputError(f"{writer.path} is finished, and has had events added since")
