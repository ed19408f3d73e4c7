"""The Merkle tree of RFC 6962, section 2.1, with the proof checks of RFC 9162, section 2.1."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from hashlib import sha256

EMPTY_ROOT = sha256().digest()

# The hash of the perfect subtree of 2**level leaves that starts at leaf index * 2**level.
Subtrees = Callable[[int, int], bytes]
Node = tuple[int, int, bytes]


def leaf_hash(body: bytes) -> bytes:
    return sha256(b"\0" + body).digest()


def parent_hash(left: bytes, right: bytes) -> bytes:
    return sha256(b"\1" + left + right).digest()


class Frontier:
    """The right edge of a tree: all that is needed to append leaves and compute the root."""

    def __init__(self, size: int = 0, peaks: Iterable[bytes] = ()) -> None:
        self.size = size
        self._peaks = list(peaks)

    @classmethod
    def at(cls, size: int, subtrees: Subtrees) -> "Frontier":
        return cls(size, (subtrees(*peak) for peak in _peaks(0, size)))

    def copy(self) -> "Frontier":
        return Frontier(self.size, self._peaks)

    def extend(self, leaves: Iterable[bytes], from_level: int = 64) -> list[Node]:
        """Append leaf hashes. Return the subtrees of `from_level` and above that they complete."""
        peaks, completed = self._peaks, []
        for node in leaves:
            index, level = self.size, 0
            while index & 1:
                node = sha256(b"\1" + peaks.pop() + node).digest()
                index >>= 1
                level += 1
                if level >= from_level:
                    completed.append((level, index, node))
            peaks.append(node)
            self.size += 1
        return completed

    @property
    def root(self) -> bytes:
        return _fold(self._peaks)


def root_of(leaves: Iterable[bytes]) -> bytes:
    frontier = Frontier()
    frontier.extend(leaves)
    return frontier.root


def inclusion_proof(index: int, size: int, subtrees: Subtrees) -> list[bytes]:
    assert 0 <= index < size
    proof, start, stop = [], 0, size
    while stop - start > 1:
        split = _split(start, stop)
        if index < split:
            proof.append(_range_hash(split, stop, subtrees))
            stop = split
        else:
            proof.append(_range_hash(start, split, subtrees))
            start = split
    return proof[::-1]


def consistency_proof(old_size: int, size: int, subtrees: Subtrees) -> list[bytes]:
    assert 0 < old_size <= size
    proof, start, stop = [], 0, size
    while old_size != stop:
        split = _split(start, stop)
        if old_size <= split:
            proof.append(_range_hash(split, stop, subtrees))
            stop = split
        else:
            proof.append(_range_hash(start, split, subtrees))
            start = split
    if start:
        proof.append(_range_hash(start, stop, subtrees))
    return proof[::-1]


def is_included(leaf: bytes, index: int, size: int, proof: Sequence[bytes], root: bytes) -> bool:
    if not 0 <= index < size or len(leaf) != len(EMPTY_ROOT):
        return False
    roots = _climb(leaf, index, size - 1, proof)
    return roots is not None and roots[1] == root


def is_consistent(old_size: int, old_root: bytes, size: int, root: bytes, proof: Sequence[bytes]) -> bool:
    """Whether the second tree extends the first. Nothing can be proved of an empty first tree."""
    if not 0 < old_size <= size:
        return False
    if old_size == size:
        return not proof and old_root == root
    if not proof:
        return False
    if old_size.bit_count() == 1:
        proof = [old_root, *proof]
    index, last = old_size - 1, size - 1
    while index & 1:
        index, last = index >> 1, last >> 1
    return _climb(proof[0], index, last, proof[1:]) == (old_root, root)


def _climb(seed: bytes, index: int, last: int, proof: Sequence[bytes]) -> tuple[bytes, bytes] | None:
    """The hashes reached with the left siblings alone and with all, or None if the length is wrong."""
    left_only = whole = seed
    for sibling in proof:
        if last == 0:
            return None
        if index & 1 or index == last:
            left_only, whole = parent_hash(sibling, left_only), parent_hash(sibling, whole)
            while index and not index & 1:
                index, last = index >> 1, last >> 1
        else:
            whole = parent_hash(whole, sibling)
        index, last = index >> 1, last >> 1
    return (left_only, whole) if last == 0 else None


def _split(start: int, stop: int) -> int:
    return start + (1 << (stop - start - 1).bit_length() - 1)


def _peaks(start: int, stop: int) -> Iterator[tuple[int, int]]:
    while start < stop:
        level = (stop - start).bit_length() - 1
        yield level, start >> level
        start += 1 << level


def _range_hash(start: int, stop: int, subtrees: Subtrees) -> bytes:
    return _fold([subtrees(*peak) for peak in _peaks(start, stop)])


def _fold(peaks: Sequence[bytes]) -> bytes:
    if not peaks:
        return EMPTY_ROOT
    node = peaks[-1]
    for left in reversed(peaks[:-1]):
        node = parent_hash(left, node)
    return node
