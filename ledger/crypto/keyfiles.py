"""Ed25519 keys in standard PEM files: PKCS #8 for the private half, SubjectPublicKeyInfo for the public."""

import os
import re
from base64 import b64decode
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from ..errors import InputError
from ..files import FilePath, new_file
from .keys import PrivateKey, is_usable

MAX_KEY_BYTES = 16_384

Passphrase = str | bytes | None

_BLOCK = re.compile(r"-----BEGIN ([A-Z0-9 ]+)-----(.*?)-----END \1-----", re.DOTALL)


def _secret(passphrase: Passphrase) -> bytes | None:
    return (
        passphrase.encode(errors="surrogateescape") if isinstance(passphrase, str) else passphrase
    ) or None


def _read_block(path: Path) -> tuple[str, bytes]:
    """The label and content of a PEM block, however a shell, an editor or a mail program has left it."""
    if not path.is_file():
        raise InputError(f"{path}: " + ("not a file" if path.exists() else "no such key file"))
    if path.stat().st_size > MAX_KEY_BYTES:
        raise InputError(f"{path} is too large for a key file")
    # PEM is ASCII, so dropping the zero bytes decodes UTF-16 and UTF-32 as well.
    block = _BLOCK.search(path.read_bytes().replace(b"\0", b"").decode("ascii", errors="ignore"))
    if block is None:
        raise InputError(f"{path} holds no key in PEM; make one with `wattledger keys new`")
    try:
        return block[1], b64decode(block[2])
    except ValueError:
        raise InputError(f"{path} is damaged: its PEM block is not base64") from None


def is_private(path: FilePath) -> bool:
    return "PRIVATE" in _read_block(Path(path))[0]


def is_encrypted(path: FilePath) -> bool:
    return _read_block(Path(path))[0] == "ENCRYPTED PRIVATE KEY"


def read_private_key(path: FilePath, passphrase: Passphrase = None) -> PrivateKey:
    """A passphrase is ignored for a key that has none, so that one can serve a folder of keys."""
    label, content = _read_block(Path(path))
    if label == "PUBLIC KEY":
        raise InputError(f"{path} is a public key, and signing needs the private one")
    secret = _secret(passphrase) if label == "ENCRYPTED PRIVATE KEY" else None
    if label == "ENCRYPTED PRIVATE KEY" and secret is None:
        raise InputError(f"{path} is encrypted; give its passphrase in WATTLEDGER_PASSPHRASE")
    try:
        key = serialization.load_der_private_key(content, secret)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        cause = "the passphrase is wrong, or the file is damaged" if secret else "it is no PKCS #8 key"
        raise InputError(f"cannot read {path}: {cause}") from None
    if not isinstance(key, PrivateKey):
        raise InputError(f"{path} is not an Ed25519 key; make one with `wattledger keys new`")
    return key


def read_public_key(path: FilePath) -> bytes:
    label, content = _read_block(Path(path))
    if "PRIVATE" in label:
        raise InputError(
            f"{path} is a private key, which stays with its owner; `wattledger keys show` prints the public half"
        )
    try:
        key = serialization.load_der_public_key(content)
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PublicKey) or not is_usable(key.public_bytes_raw()):
        raise InputError(f"{path} is not a sound Ed25519 public key")
    return key.public_bytes_raw()


def public_pem(public: bytes) -> str:
    key = Ed25519PublicKey.from_public_bytes(public)
    return key.public_bytes(
        serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
    ).decode()


def new_private_key(path: FilePath, passphrase: Passphrase = None) -> PrivateKey:
    """Make a key and store it where only its owner can read it. No file is ever replaced."""
    key, secret = PrivateKey.generate(), _secret(passphrase)
    if secret and len(secret) > 1_000:
        raise InputError("the passphrase is longer than 1,000 bytes")
    encryption = serialization.BestAvailableEncryption(secret) if secret else serialization.NoEncryption()
    content = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, encryption)
    with (
        new_file(Path(path)) as draft,
        open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file,
    ):
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    return key
