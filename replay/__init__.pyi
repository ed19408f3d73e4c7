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
from .sharing.advice.inference import infer_rule
from .sharing.advice.proposal import KeyProposal, propose_keys
from .sharing.recording.summary import Sharing
from .sharing.rule_fits import Inference
from .sharing.share_files import share
from .what_if.bill_diff import diff
from .what_if.replaying import replay

__all__ = [
    "Bill",
    "Columns",
    "ImportSettings",
    "Inference",
    "InvoiceCheck",
    "Invoicing",
    "KeyProposal",
    "NetworkAccount",
    "Report",
    "Settlement",
    "Sharing",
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
    "infer_rule",
    "invoice",
    "log",
    "propose_keys",
    "prove",
    "replay",
    "settle",
    "share",
    "table",
    "trust",
    "verify",
    "write_report",
]
