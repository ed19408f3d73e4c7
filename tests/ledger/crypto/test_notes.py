import json
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wattledger.ledger import InputError, IntegrityError
from wattledger.ledger.crypto import merkle
from wattledger.ledger.crypto.keys import PrivateKey, is_signed, is_usable, public_key, seeded_key
from wattledger.ledger.crypto.notes import Checkpoint, Note, VerifierKey, cosign_line, sign_line
from wattledger.ledger.crypto.proofs import Extension, Receipt
from wattledger.ledger.crypto.statements import statement
from wattledger.ledger.crypto.trust import Trust
from wattledger.ledger.events import Order, Posting, Postings
from wattledger.ledger.events.codec import decode_event, encode

KEYS = seeded_key(1, "a"), seeded_key(1, "b")
TRUST = Trust(
    "log", VerifierKey("log", public_key(KEYS[0])), VerifierKey("log/validator", public_key(KEYS[1]))
)
LEAVES = [merkle.leaf_hash(b"a"), merkle.leaf_hash(b"b")]
TEXT = Checkpoint("log", 2, merkle.root_of(LEAVES)).text
NOTE = f"{TEXT}\n{sign_line(TEXT, 'log', KEYS[0])}{sign_line(TEXT, 'log/validator', KEYS[1])}"
ORDER = Order(44, 5, "LOAD7", 1, "buy", 250, 180_000, 10_000, b"x" * 64)


def test_the_public_notes_verify_and_fail_when_changed(shared):
    for case in json.loads((shared / "vectors/signed_notes.json").read_text("utf-8")):
        key = VerifierKey.parse(case["vkey"])
        assert str(key) == case["vkey"]
        assert Note.parse(case["note"]).signers([key, TRUST.operator]) == [key]
        with pytest.raises(IntegrityError):
            Note.parse("x" + case["note"]).signers([key])


def test_we_write_the_example_proof_byte_for_byte(shared):
    case = json.loads((shared / "vectors/generated_proof.json").read_text("utf-8"))
    receipt = Receipt.parse(case["tlog_proof"])
    receipt.check(bytes.fromhex(case["leaf_hex"]))
    assert str(receipt) == case["tlog_proof"]
    log, witness = (PrivateKey.from_private_bytes(bytes([n]) * 32) for n in (1, 2))
    text = Note.parse(case["checkpoint"]).text
    lines = (
        sign_line(text, "example.com/log", log),
        cosign_line(text, "example.com/witness", witness, case["time"]),
    )
    assert f"{text}\n{''.join(lines)}" == case["checkpoint"]
    keys = [VerifierKey.parse(case[name]) for name in ("log_vkey", "witness_vkey")]
    assert Note.parse(receipt.note).signers(keys) == keys


def test_a_checkpoint_needs_both_signatures():
    assert TRUST.open(NOTE)[0].size == 2
    assert Trust.parse(str(TRUST)) == TRUST
    with pytest.raises(IntegrityError, match="validator"):
        TRUST.open(f"{TEXT}\n{sign_line(TEXT, 'log', KEYS[0])}")


def test_the_statement_is_the_one_on_the_format_page():
    expected = b"wattledger/order/v1\nexample.org/street\n44\nLOAD7\n1\nbuy\n250\n180000\n10000\n\n"
    assert statement("example.org/street", ORDER) == expected


@pytest.mark.parametrize(
    "key",
    [
        "01" + "00" * 31,
        "00" * 32,
        "ec" + "ff" * 30 + "7f",
        "ee" + "ff" * 30 + "7f",
        "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05",
        "c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a",
    ],
)
def test_a_key_of_small_order_signs_nothing(key):
    assert not is_usable(bytes.fromhex(key))
    assert not is_signed(bytes.fromhex(key), b"anything", bytes.fromhex("01" + "00" * 63))


@st.composite
def mutated(draw, sample):
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(sample)))
        pieces = [b"\n", b"\n\n", b" ", b"+", b"=", b"0", b"-", b'"', b"[" * 999, b"9" * 5000, "—".encode()]
        filler = draw(st.sampled_from(pieces) | st.binary(max_size=4))
        sample = sample[:start] + filler + sample[start + draw(st.integers(0, 6)) :]
    return sample


def read_receipt(text):
    receipt = Receipt.parse(text)
    receipt.check(b"a")
    return receipt.index, TRUST.open(receipt.note)


def read_extension(text):
    extension = Extension.parse(text)
    extension.check(Checkpoint("log", 1, LEAVES[0]))
    return TRUST.open(extension.note)


READERS = {
    "note": (NOTE, TRUST.open),
    "receipt": (str(Receipt(0, (LEAVES[1],), NOTE, b"a")), read_receipt),
    "extension": (str(Extension(1, (LEAVES[1],), NOTE)), read_extension),
    "key": (str(TRUST.operator), VerifierKey.parse),
    "trust": (str(TRUST), lambda text: Trust.parse(text).operator),
}


@pytest.mark.parametrize("name", READERS)
@settings(max_examples=300)
@given(data=st.data())
def test_damaged_text_is_refused_or_means_the_same(name, data):
    sample, read = READERS[name]
    honest = read(sample)
    with suppress(InputError, IntegrityError):
        assert read(data.draw(mutated(sample.encode())).decode(errors="surrogateescape")) == honest


@settings(max_examples=500)
@given(mutated(encode(ORDER)) | mutated(encode(Postings(1, "penalty", (Posting("é", 1, -2),)))))
def test_a_damaged_event_is_refused_or_reads_as_any_json_reader_would(body):
    with suppress(InputError, IntegrityError):
        event = decode_event(body)
        assert json.dumps(json.loads(body), separators=(",", ":"), ensure_ascii=False).encode() == encode(
            event
        )
