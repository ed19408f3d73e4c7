from hypothesis import given
from hypothesis import strategies as st

from wattledger.ledger.keys import is_signed, public_key, seeded_key
from wattledger.ledger.notes import sign_line
from wattledger.pilot.sodium import NoteSigner, is_surely_signed

GROUP_ORDER = 2**252 + 27742317777372353535851937790883648493


@given(st.integers(0, 999), st.text(), st.integers(0, 511))
def test_libsodium_signs_as_openssl_does_and_passes_nothing_that_the_ledger_refuses(seed, text, bit):
    key, message = seeded_key(seed, "key"), text.encode()
    public, signature = public_key(key), key.sign(message)
    assert NoteSigner("log", key).note(text) == f"{text}\n{sign_line(text, 'log', key)}"
    assert is_surely_signed(public, message, signature)
    flipped = (int.from_bytes(signature) ^ 1 << bit).to_bytes(64)
    unreduced = signature[:32] + (int.from_bytes(signature[32:], "little") + GROUP_ORDER).to_bytes(
        32, "little"
    )
    identity = b"\1" + bytes(31)
    for case in [
        (public, message, flipped),
        (public, message, unreduced),
        (public, message[1:] + b"!", signature + message[:1]),
        (b"", message, signature),
        (identity, message, identity + bytes(32)),
    ]:
        assert (is_surely_signed(*case), is_signed(*case)) == (False, False)
