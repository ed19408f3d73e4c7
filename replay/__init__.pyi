from .appending import Signers, append_readings
from .auditing import Report, audit, verify
from .browsing import book, log
from .comparison import diff
from .derivation import replay
from .evidence import check_proof, checkpoint, extract, prove, trust
from .explanation import explain
from .exports import export
from .importing.importer import import_trades
from .importing.sources import ImportSettings
from .report.writing import write_report
from .settlement import Bill, Settlement, settle

__all__ = [
    "Bill",
    "ImportSettings",
    "Report",
    "Settlement",
    "Signers",
    "append_readings",
    "audit",
    "book",
    "check_proof",
    "checkpoint",
    "diff",
    "explain",
    "export",
    "extract",
    "import_trades",
    "log",
    "prove",
    "replay",
    "settle",
    "trust",
    "verify",
    "write_report",
]
