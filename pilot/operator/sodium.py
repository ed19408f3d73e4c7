"""Ed25519 through libsodium. Signatures are a third of an order's cost, and it takes about half OpenSSL's time."""

from functools import cache

from nacl.bindings import crypto_sign, crypto_sign_open, crypto_sign_seed_keypair
from nacl.exceptions import BadSignatureError

from ...ledger.crypto.keys import PrivateKey, is_signed
from ...ledger.crypto.notes import VerifierKey, to_base64

# A key, a message and a signature whose R is off by the point of order two.
ONLY_WITH_COFACTOR = (
    bytes.fromhex("52bea0c773104e767a51ac536bbf76720f27c9846f41bb76bdc0b5ede9611f4f"),
    b"1",
    bytes.fromhex(
        "e835f82daa96af6f1922afec15d48812610a66e0d75d8f259d90948ca9fdeae6"
        "86303722e926c3085822a8653def52b4bd7a1c9dcbf55801ea231da7d617f409"
    ),
)


def is_signed_quickly(public: bytes, message: bytes, signature: bytes) -> bool:
    """Gives the same answer as `is_signed`, which has the last word on whatever libsodium does not pass."""
    return is_surely_signed(public, message, signature) or is_signed(public, message, signature)


def is_surely_signed(public: bytes, message: bytes, signature: bytes) -> bool:
    """libsodium refuses some signatures that the ledger's rule takes, so only a yes is final."""
    return len(public) == 32 and len(signature) == 64 and is_strict() and _passes(public, message, signature)


@cache
def is_strict() -> bool:
    """Some builds multiply by the cofactor. An order that only they take would fail every witness's audit."""
    return not _passes(*ONLY_WITH_COFACTOR)


def _passes(public: bytes, message: bytes, signature: bytes) -> bool:
    try:
        crypto_sign_open(signature + message, public)
    except BadSignatureError:
        return False
    return True


class NoteSigner:
    """Gives the same bytes as `ledger.notes.sign_line`."""

    def __init__(self, name: str, key: PrivateKey) -> None:
        public, self._secret = crypto_sign_seed_keypair(key.private_bytes_raw())
        self._name, self._id = name, VerifierKey(name, public).id

    def note(self, text: str) -> str:
        signature = crypto_sign(text.encode(), self._secret)[:64]
        return f"{text}\n— {self._name} {to_base64(self._id + signature)}\n"
