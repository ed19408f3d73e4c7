"""A verifier that follows docs/contributing/reference/ledger-format.md and imports nothing of wattledger."""

import json
import sqlite3
from base64 import b64decode
from contextlib import closing
from hashlib import sha256

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

SIGNED = {
    "order": ("trader", "id", "side", "wh", "price", "max_charge", "end_price"),
    "cancel": ("trader", "id"),
    "forecast": ("meter",),
    "readings": ("meter", "revision"),
    "rekey": ("name", "key"),
    "standing_order": ("name", "id", "buy", "sell", "max_charge"),
    "contest": ("name", "reading_slot", "import_wh", "export_wh", "note"),
}


def root(leaves):
    if len(leaves) == 1:
        return leaves[0]
    split = 2 ** ((len(leaves) - 1).bit_length() - 1)
    return sha256(b"\1" + root(leaves[:split]) + root(leaves[split:])).digest()


def compact(value):
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False).encode()


def check_note(note, verifier_key):
    name, key_id, material = verifier_key.split("+", 2)
    material = b64decode(material)
    assert sha256(name.encode() + b"\n" + material).hexdigest()[:8] == key_id
    text, _, lines = note.rpartition("\n\n")
    (signature,) = (b64decode(line.split()[2]) for line in lines.splitlines() if line.split()[1] == name)
    assert signature[:4].hex() == key_id
    Ed25519PublicKey.from_public_bytes(material[1:]).verify(signature[4:], f"{text}\n".encode())


def verify(path):
    """Raises if anything is wrong. Returns the number of members' signatures."""
    with closing(sqlite3.connect(path)) as db:
        numbers, bodies = zip(
            *db.execute("SELECT seq, CAST(body AS BLOB) FROM events ORDER BY seq"), strict=True
        )
        notes = db.execute("SELECT size, note FROM checkpoints ORDER BY size").fetchall()
        attachments = dict(db.execute("SELECT digest, content FROM attachments"))
    events = [json.loads(body) for body in bodies]
    genesis, leaves = events[0], [sha256(b"\0" + body).digest() for body in bodies]
    assert numbers == tuple(range(notes[-1][0]))
    assert [compact(event) for event in events] == list(bodies)
    assert all(sha256(content).hexdigest() == digest for digest, content in attachments.items())
    for size, note in notes:
        origin, stated, signed_root = note.split("\n")[:3]
        assert (origin, int(stated), b64decode(signed_root)) == (genesis["origin"], size, root(leaves[:size]))
        check_note(note, genesis["operator"])
        check_note(note, genesis["validator"])
    return check_members(events, attachments)


def check_members(events, attachments):
    genesis, signatures = events[0], 0
    origin = genesis["source"]["origin"] if genesis["kind"] == "derived" else genesis["origin"]
    roster = {member["name"]: member for member in json.loads(attachments[genesis["roster"]])}
    terms = genesis["terms"]
    for event in events:
        kind = event["type"]
        if kind in SIGNED and not event.get("standing"):
            lines = [
                f"wattledger/{kind}/v{event['v']}",
                origin,
                event["slot"],
                *("" if event.get(x) is None else event[x] for x in SIGNED[kind]),
            ]
            lines += [event["series"]] if "series" in event else []
            rows = [*event.get("rows", ()), *([event["storage"]] if "storage" in event else ())]
            lines += ["\t".join(map(str, row)) for row in rows]
            key = Ed25519PublicKey.from_public_bytes(b64decode(roster[event[SIGNED[kind][0]]]["key"]))
            key.verify(b64decode(event["sig"]), "".join(f"{line}\n" for line in lines).encode())
            signatures += 1
        if kind == "join":
            roster[event["member"]["name"]] = event["member"]
        elif kind == "leave":
            del roster[event["name"]]
        elif kind in ("revoke", "rekey"):
            roster[event["name"]]["key"] = event.get("key", "")
            roster[event["name"]].pop("standing", None)
        elif kind == "standing_order":
            roster[event["name"]]["standing"] = event
        elif kind == "terms":
            terms = event["terms"]
        elif kind == "slot_open":
            digest = sha256(compact([roster[name] for name in sorted(roster)])).hexdigest()
            assert (event["terms"], event["roster"]) == (terms, digest)
    return signatures
