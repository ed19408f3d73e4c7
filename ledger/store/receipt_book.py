"""Makes many inclusion receipts under one checkpoint, sharing the work that they have in common."""

from functools import lru_cache

from ..crypto.merkle import Frontier, inclusion_proof, is_included, leaf_hash, parent_hash
from ..crypto.proofs import Receipt, checkpoint_in
from ..errors import IntegrityError
from .reader import Ledger
from .schema import STORED_LEVEL

_BLOCK = 1 << STORED_LEVEL
_KEPT_BLOCKS = 8_192  # about 100 MB at most


class ReceiptBook:
    """Each block of leaves is hashed and tied to the root once. A receipt then only looks its hashes up."""

    def __init__(self, ledger: Ledger, size: int | None = None) -> None:
        self._ledger = ledger
        self._note = ledger.note(size)
        self._head = checkpoint_in(self._note)
        self._blocks = -(-self._head.size // _BLOCK)
        self._above = lru_cache(16 * _KEPT_BLOCKS)(self._read_above)
        self._block = lru_cache(_KEPT_BLOCKS)(self._read_block)

    def _read_block(self, position: int) -> tuple[list[list[bytes]], tuple[bytes, ...]]:
        """The hashes of each level within a whole block, and the path from its top to the root."""
        start = position * _BLOCK
        leaves = self._ledger.leaves(start, start + _BLOCK)
        levels = [[leaves.get(seq, b"") for seq in range(start, start + _BLOCK)]]
        while len(top := levels[-1]) > 1:
            levels.append(list(map(parent_hash, top[::2], top[1::2])))
        path = inclusion_proof(position, self._blocks, self._above)
        if not is_included(top[0], position, self._blocks, path, self._head.root):
            raise IntegrityError(f"the tree index does not lead from event {start} to the checkpoint")
        return levels[:-1], tuple(path)

    def _read_above(self, level: int, at: int) -> bytes:
        """The tree whose leaves are blocks. The index has no hash for what ends in a part of one."""
        subtree, rest = self._ledger.subtree, self._head.size % _BLOCK
        if not rest or (at + 1) << level < self._blocks:
            return subtree(level + STORED_LEVEL, at)
        if level:
            return parent_hash(self._above(level - 1, 2 * at), self._above(level - 1, 2 * at + 1))
        start = self._head.size - rest
        return Frontier.at(rest, lambda level, at: subtree(level, (start >> level) + at)).root

    def receipt(self, seq: int) -> Receipt:
        """Raises IntegrityError or InputError if the event is not under the checkpoint."""
        if not 0 <= seq < self._head.size - self._head.size % _BLOCK:
            return Receipt.make(self._ledger, seq, self._head.size)
        (levels, upper), at, body = self._block(seq // _BLOCK), seq % _BLOCK, self._ledger.body(seq)
        if leaf_hash(body) != levels[0][at]:
            raise IntegrityError(f"event {seq} is not the one that was signed")
        lower = [hashes[at >> level ^ 1] for level, hashes in enumerate(levels)]
        return Receipt(seq, (*lower, *upper), self._note, body)
