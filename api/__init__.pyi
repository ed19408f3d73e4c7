# The other folders lie inside this package only once it is installed, so .ci/lint_package.py checks these.
# pyright: reportMissingImports=false, reportAttributeAccessIssue=false
from . import engine as engine
from . import ledger as ledger
from . import pilot as pilot
from . import replay as replay
from . import studies as studies
from . import validators as validators
from .engine import MarketDesign, MarketSlot, Strategy, parallel_env, read_meters, run
from .ledger import InputError, IntegrityError
from .replay import audit, explain, export, settle, table, verify, write_report
from .studies import check_mechanism, compare, sweep
from .validators import Feeder, generate_feeder, read_feeder

__version__: str
__all__ = [
    "Feeder",
    "InputError",
    "IntegrityError",
    "MarketDesign",
    "MarketSlot",
    "Strategy",
    "audit",
    "check_mechanism",
    "compare",
    "explain",
    "export",
    "generate_feeder",
    "parallel_env",
    "read_feeder",
    "read_meters",
    "run",
    "settle",
    "sweep",
    "table",
    "verify",
    "write_report",
]
