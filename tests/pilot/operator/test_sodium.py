from hashlib import sha512
from itertools import count

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wattledger.ledger.crypto import sodium
from wattledger.ledger.crypto.keyfiles import read_private_key
from wattledger.ledger.crypto.keys import is_signed, is_signed_by_the_rule, public_key, seeded_key
from wattledger.ledger.crypto.notes import NoteSigner, sign_line
from wattledger.ledger.crypto.sodium import is_surely_signed
from wattledger.ledger.crypto.statements import statement
from wattledger.ledger.events import Order

# The curve of RFC 8032, section 5.1, so that signatures can be made that no library would make.
PRIME = 2**255 - 19
GROUP_ORDER = 2**252 + 27742317777372353535851937790883648493
D = -121665 * pow(121666, -1, PRIME) % PRIME
IDENTITY = 0, 1


def add(one, other):
    (a, b), (c, d) = one, other
    mixed = D * a * b * c * d
    return (a * d + b * c) * pow(1 + mixed, -1, PRIME) % PRIME, (b * d + a * c) * pow(
        1 - mixed, -1, PRIME
    ) % PRIME


def times(scalar, point):
    total = IDENTITY
    for bit in f"{scalar:b}":
        total = add(total, total)
        total = add(total, point) if bit == "1" else total
    return total


def point_at(y):
    square = (y * y - 1) * pow(D * y * y + 1, -1, PRIME) % PRIME
    x = pow(square, (PRIME + 3) // 8, PRIME)
    x = x if x * x % PRIME == square else x * pow(2, (PRIME - 1) // 4, PRIME) % PRIME
    assert x * x % PRIME == square
    return PRIME - x if x % 2 else x, y


def packed(point):
    return (point[1] | point[0] % 2 << 255).to_bytes(32, "little")


BASE = point_at(4 * pow(5, -1, PRIME) % PRIME)
EIGHTH = times(GROUP_ORDER, point_at(3))
SECRET, NONCE = 2**40 + 1, 2**41 + 1
KEY, R = times(SECRET, BASE), times(NONCE, BASE)


def challenge(commitment, public, message):
    return int.from_bytes(sha512(commitment + public + message).digest(), "little") % GROUP_ORDER


def crafted(key=KEY, secret=SECRET, commitment=None, nonce=NONCE, residue=0, excess=0):
    """The message is chosen so that the challenge is `residue` modulo 8, which decides what torsion is left."""
    public, commitment = packed(key), commitment or packed(R)
    message = next(b"%d" % n for n in count() if challenge(commitment, public, b"%d" % n) % 8 == residue)
    response = (nonce + challenge(commitment, public, message) * secret) % GROUP_ORDER + excess
    return public, message, commitment + response.to_bytes(32, "little")


MIXED_KEY = add(KEY, EIGHTH)
# The kinds of Chalkias, Garillot and Nikolaenko (2020), "Taming the many EdDSAs", with the ledger's answer.
EDGES = {
    "ordinary": (crafted(), True),
    "S beyond the group's order": (crafted(excess=GROUP_ORDER), False),
    "S with its top bit set": (crafted(excess=8 * GROUP_ORDER), False),
    "R is the identity": (crafted(commitment=packed(IDENTITY), nonce=0), True),
    "R is the identity, with y unreduced": (crafted(commitment=packed((0, PRIME + 1)), nonce=0), False),
    "R is the identity, with a negative zero": (crafted(commitment=packed((1, 1)), nonce=0), False),
    "R of small order": (crafted(commitment=packed(EIGHTH), nonce=0), False),
    "R of small order that a mixed key cancels": (crafted(MIXED_KEY, SECRET, packed(EIGHTH), 0, 7), True),
    "R of mixed order": (crafted(commitment=packed(add(R, EIGHTH))), False),
    "R of mixed order that a mixed key cancels": (
        crafted(MIXED_KEY, SECRET, packed(add(R, EIGHTH)), residue=7),
        True,
    ),
    "key of mixed order, no torsion left": (crafted(MIXED_KEY), True),
    **{f"key of mixed order, {n}/8 left": (crafted(MIXED_KEY, residue=n), False) for n in range(1, 8)},
    **{f"key of small order, {n}/8": (crafted(times(n, EIGHTH), 0), False) for n in range(8)},
    "key is the identity, with y unreduced": (crafted((0, PRIME + 1), 0), False),
    "key is the identity, with a negative zero": (crafted((1, 1), 0), False),
}


def test_the_torsion_point_has_order_eight():
    assert [n for n in range(1, 9) if times(n, EIGHTH) == IDENTITY] == [8]


@pytest.mark.parametrize("kind", EDGES)
def test_the_fast_check_passes_no_edge_case_that_the_ledger_refuses(kind):
    case, is_valid = EDGES[kind]
    assert is_signed(*case) == is_signed_by_the_rule(*case) == is_valid
    assert is_valid or not is_surely_signed(*case)


def test_a_libsodium_that_multiplies_by_the_cofactor_is_not_relied_on(monkeypatch):
    assert crafted(commitment=packed(add(R, times(4, EIGHTH)))) == sodium.ONLY_WITH_COFACTOR
    monkeypatch.setattr(sodium, "crypto_sign_open", lambda signed, public: signed[64:])
    monkeypatch.setattr(sodium, "is_strict", sodium.is_strict.__wrapped__)
    assert not is_surely_signed(*EDGES["R of mixed order"][0])


@pytest.mark.parametrize(("torsion", "nonce", "status"), [(IDENTITY, 0, 200), (EIGHTH, NONCE, 401)])
def test_the_service_answers_an_edge_case_as_an_audit_would(pilot, torsion, nonce, status):
    key = read_private_key(pilot.folder.member_key(pilot.buyer))
    secret = int.from_bytes(sha512(key.private_bytes_raw()).digest()[:32], "little") & 2**254 - 8 | 2**254
    commitment = packed(add(times(nonce, BASE), torsion))

    class OddSigner:
        def sign(self, message):
            response = nonce + challenge(commitment, public_key(key), message) * secret
            return commitment + (response % GROUP_ORDER).to_bytes(32, "little")

    order = Order(0, 0, pilot.buyer, 1, "buy", 5, 100_000, 0, b"")
    message = statement(pilot.origin, order)
    assert is_signed(public_key(key), message, OddSigner().sign(message)) == (status == 200)
    assert pilot.post("/orders", order, key=OddSigner()).status_code == status


@given(st.integers(0, 999), st.text(), st.integers(0, 511))
def test_libsodium_signs_as_openssl_does_and_passes_no_damaged_signature(seed, text, bit):
    key, message = seeded_key(seed, "key"), text.encode()
    public, signature = public_key(key), key.sign(message)
    assert NoteSigner("log", key).note(text) == f"{text}\n{sign_line(text, 'log', key)}"
    assert is_surely_signed(public, message, signature) == sodium.is_strict()
    flipped = (int.from_bytes(signature) ^ 1 << bit).to_bytes(64)
    for case in [
        (public, message, flipped),
        (public, message[1:] + b"!", signature + message[:1]),
        (b"", message, signature),
    ]:
        assert (is_surely_signed(*case), is_signed(*case)) == (False, False)
