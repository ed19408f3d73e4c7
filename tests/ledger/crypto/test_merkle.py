import json
from base64 import b64decode

import pytest
import stranger
from hypothesis import given
from hypothesis import strategies as st

from wattledger.ledger.crypto import merkle


def tree(size):
    leaves = [merkle.leaf_hash(str(n).encode()) for n in range(size)]
    return leaves, lambda level, index: merkle.root_of(leaves[index << level : index + 1 << level])


def test_roots_equal_the_public_vectors(shared):
    vectors = json.loads((shared / "vectors/merkle_roots.json").read_text())
    leaves = [merkle.leaf_hash(bytes.fromhex(leaf)) for leaf in vectors["leaves_hex"]]
    assert [leaf.hex() for leaf in leaves] == vectors["leaf_hashes_hex"]
    (roots,) = (value for key, value in vectors.items() if "root" in key and len(value) == 9)
    assert [merkle.root_of(leaves[:size]).hex() for size in range(9)] == roots


@pytest.mark.parametrize("kind", ["inclusion", "consistency"])
def test_proofs_are_judged_as_the_public_vectors_say(shared, kind):
    cases = json.loads((shared / f"vectors/merkle_{kind}.json").read_text())
    assert len(cases) == 98
    for case in cases:
        proof = [b64decode(node) for node in case["proof"]]
        if kind == "inclusion":
            leaf, root = b64decode(case["leafHash"] or ""), b64decode(case["root"] or "")
            passes = merkle.is_included(leaf, case["leafIdx"], case["treeSize"], proof, root)
        else:
            old, new = b64decode(case["root1"] or ""), b64decode(case["root2"] or "")
            passes = merkle.is_consistent(case["size1"], old, case["size2"], new, proof)
        assert passes != case["wantErr"], case["name"]


@given(st.integers(1, 300), st.data())
def test_our_proofs_are_short_and_prove_only_what_is_so(size, data):
    leaves, subtrees = tree(size)
    index, root = data.draw(st.integers(0, size - 1)), stranger.root(leaves)
    assert merkle.Frontier.at(size, subtrees).root == root
    proof = merkle.inclusion_proof(index, size, subtrees)
    assert len(proof) <= size.bit_length()
    assert merkle.is_included(leaves[index], index, size, proof, root)
    assert not merkle.is_included(merkle.leaf_hash(b"other"), index, size, proof, root)
    old_root, proof = stranger.root(leaves[: index + 1]), merkle.consistency_proof(index + 1, size, subtrees)
    assert merkle.is_consistent(index + 1, old_root, size, root, proof)
    assert not merkle.is_consistent(index + 1, merkle.EMPTY_ROOT, size, root, proof)
