"""One seed covers every random choice. Each purpose has its own stream, so that one cannot shift another."""

from hashlib import sha256

import numpy as np


def stream(seed: int, purpose: str) -> np.random.Generator:
    return np.random.default_rng(int.from_bytes(sha256(f"{seed}\n{purpose}".encode()).digest()))
