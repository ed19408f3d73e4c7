"""Keys, the Merkle tree, signed notes, proofs and whom to trust."""
