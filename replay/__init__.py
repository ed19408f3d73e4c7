"""Everything that is worked out from a ledger file alone: audits, bills, exports, proofs and reports."""

from .auditing import Report, audit, verify
from .evidence import check_proof, checkpoint, extract, prove, trust
from .exports import export
from .settlement import Bill, Settlement, settle

__all__ = [
    "Bill",
    "Report",
    "Settlement",
    "audit",
    "check_proof",
    "checkpoint",
    "export",
    "extract",
    "prove",
    "settle",
    "trust",
    "verify",
]
