"""Ed25519 through libsodium. Signatures are a third of an order's cost, and it takes about half OpenSSL's time."""

from nacl.bindings import crypto_sign, crypto_sign_open, crypto_sign_seed_keypair
from nacl.exceptions import BadSignatureError

from ..ledger.keys import PrivateKey
from ..ledger.notes import VerifierKey, to_base64


def is_surely_signed(public: bytes, message: bytes, signature: bytes) -> bool:
    """libsodium checks the same equation as the ledger's rule and refuses more, so only a yes is final."""
    if len(public) != 32 or len(signature) != 64:
        return False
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
