"""Ed25519 through libsodium, which takes about half of OpenSSL's time."""

from functools import cache, lru_cache

from nacl.bindings import crypto_sign, crypto_sign_open, crypto_sign_seed_keypair
from nacl.exceptions import BadSignatureError

# A key, a message and a signature whose R is off by the point of order two.
ONLY_WITH_COFACTOR = (
    bytes.fromhex("52bea0c773104e767a51ac536bbf76720f27c9846f41bb76bdc0b5ede9611f4f"),
    b"1",
    bytes.fromhex(
        "e835f82daa96af6f1922afec15d48812610a66e0d75d8f259d90948ca9fdeae6"
        "86303722e926c3085822a8653def52b4bd7a1c9dcbf55801ea231da7d617f409"
    ),
)


def is_surely_signed(public: bytes, message: bytes, signature: bytes) -> bool:
    """libsodium refuses some signatures that the ledger's rule takes, so only a yes is final."""
    return len(public) == 32 and len(signature) == 64 and is_strict() and _passes(public, message, signature)


@cache
def is_strict() -> bool:
    """Some builds multiply by the cofactor. An order that only they take would fail everybody else's audit."""
    return not _passes(*ONLY_WITH_COFACTOR)


def _passes(public: bytes, message: bytes, signature: bytes) -> bool:
    try:
        crypto_sign_open(signature + message, public)
    except BadSignatureError:
        return False
    return True


def signature_by(secret: bytes, message: bytes) -> bytes:
    """`secret` is a private key's 32 raw bytes. Ed25519 is deterministic, so OpenSSL gives the same."""
    return crypto_sign(message, _expanded(secret))[:64]


@lru_cache(maxsize=16_384)
def _expanded(secret: bytes) -> bytes:
    return crypto_sign_seed_keypair(secret)[1]
