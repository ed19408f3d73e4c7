from .auditing.evidence import check_proof, checkpoint, extract, prove, trust
from .auditing.ledger_audit import Report, audit, verify
from .billing.network_account import NetworkAccount
from .billing.new_readings import Signers, append_readings
from .billing.settlement import Bill, Settlement, settle
from .importing.importer import import_trades
from .importing.sources import ImportSettings
from .inspect.book import book
from .inspect.columns import Columns, table
from .inspect.explain import explain
from .inspect.export import export
from .inspect.log import log
from .invoicing.issuing import Invoicing, invoice
from .invoicing.proof.checking import InvoiceCheck, check_invoice
from .report.writing import write_report
from .what_if.bill_diff import diff
from .what_if.other_terms import replay

__all__ = [
    "Bill",
    "Columns",
    "ImportSettings",
    "InvoiceCheck",
    "Invoicing",
    "Report",
    "NetworkAccount",
    "Settlement",
    "Signers",
    "append_readings",
    "audit",
    "book",
    "check_invoice",
    "check_proof",
    "checkpoint",
    "diff",
    "explain",
    "export",
    "extract",
    "import_trades",
    "invoice",
    "log",
    "prove",
    "replay",
    "settle",
    "table",
    "trust",
    "verify",
    "write_report",
]
