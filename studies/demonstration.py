"""The main job in one call, on the built-in day."""

from pathlib import Path

from msgspec import Struct

from ..engine import RunSummary, run
from ..engine.scenario.overrides import Overrides, as_pairs
from ..engine.scenario.scenario_file import load_scenario
from ..engine.simulation.running import Progress
from ..ledger.arguments import ordinary_values
from ..ledger.files import refuse_existing
from ..ledger.overwriting import overwritable
from ..ledger.store.reader import FilePath
from ..replay import Report, Settlement, audit, settle, write_report
from ..writers.notebook import ShownAsTable
from .results import refuse_unwritable

DEMO_SCENARIO = Path(__file__).with_name("demo.toml")


class Demo(Struct, ShownAsTable, frozen=True):
    """This holds the built-in day's run, audit and bills, and the paths of its ledger and page."""

    ledger: Path
    page: Path
    run: RunSummary
    audit: Report
    settlement: Settlement


@ordinary_values
@overwritable("folder")
def demo(
    out: FilePath, *, overrides: Overrides = (), progress: Progress | None = None, overwrite: bool = False
) -> Demo:
    """Run, audit and settle the built-in day, leaving ledger.db and report.html in the folder `out`."""
    ledger, page = Path(out, "ledger.db"), Path(out, "report.html")
    refuse_unwritable(Path(out))
    load_scenario(DEMO_SCENARIO, overrides := dict(as_pairs(overrides)))  # so that a mistake leaves no folder
    Path(out).mkdir(parents=True, exist_ok=True)
    refuse_existing(page)
    summary = run(DEMO_SCENARIO, ledger, overrides=overrides, progress=progress)
    audited = audit(ledger)
    write_report(ledger, page, audited=audited)
    return Demo(ledger, page, summary, audited, settle(ledger))
