"""Ed25519 keys. A public key is its 32 raw bytes."""

from functools import lru_cache
from hashlib import sha256

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from .sodium import is_surely_signed

PrivateKey = Ed25519PrivateKey

_PRIME = 2**255 - 19
_CURVE_D = -121665 * pow(121666, -1, _PRIME) % _PRIME


def seeded_key(seed: int, name: str) -> PrivateKey:
    """A key that anyone who knows the seed can make again. It is fit for simulations only."""
    return PrivateKey.from_private_bytes(sha256(f"wattledger/seeded-key\n{seed}\n{name}".encode()).digest())


def public_key(key: PrivateKey) -> bytes:
    return key.public_key().public_bytes_raw()


@lru_cache(maxsize=16_384)
def _load(public: bytes) -> Ed25519PublicKey | None:
    if len(public) != 32:
        return None
    y = int.from_bytes(public, "little") % 2**255
    # Anyone can sign for one of the eight points of small order, so its signatures would prove nothing.
    if y >= _PRIME or y * (y * y - 1) * (_CURVE_D * y**4 + 2 * y * y - 1) % _PRIME == 0:
        return None
    return Ed25519PublicKey.from_public_bytes(public)


def is_usable(public: bytes) -> bool:
    return _load(public) is not None


def is_signed(public: bytes, message: bytes, signature: bytes) -> bool:
    """libsodium is the quicker, and OpenSSL has the last word on whatever it does not pass."""
    return is_surely_signed(public, message, signature) or is_signed_by_the_rule(public, message, signature)


def is_signed_by_the_rule(public: bytes, message: bytes, signature: bytes) -> bool:
    key = _load(public)
    if key is None:
        return False
    try:
        key.verify(signature, message)
    except InvalidSignature:
        return False
    return True
