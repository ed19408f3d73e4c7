"""Events, keys, the Merkle tree, checkpoints, proofs and the SQLite store. No market rule and no physics."""

from .errors import InputError, IntegrityError
from .findings import Finding, Notice

__all__ = ["Finding", "InputError", "IntegrityError", "Notice"]
