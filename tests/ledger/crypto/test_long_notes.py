from wattledger.ledger.crypto.keys import public_key, seeded_key
from wattledger.ledger.crypto.notes import Checkpoint, VerifierKey, sign_line, to_base64
from wattledger.ledger.crypto.trust import Trust
from wattledger.readers.trust_files import read_note


def test_a_note_with_sixteen_signatures_of_five_kilobytes_opens(tmp_path):
    keys = {name: seeded_key(1, name) for name in ("log", "log/validator")}
    head = Checkpoint("log", 1, bytes(32))
    lines = [sign_line(head.text, name, key) for name, key in keys.items()]
    lines += [f"— other{n} {to_base64(bytes(5_120))}\n" for n in range(16)]
    (tmp_path / "note").write_text(f"{head.text}\n{''.join(lines)}", encoding="utf-8")
    trust = Trust("log", *(VerifierKey(name, public_key(key)) for name, key in keys.items()))
    assert trust.open(read_note(tmp_path / "note")) == (head, 0)
