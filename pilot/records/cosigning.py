"""Takes a signed checkpoint apart into the operator's note and the witnesses' lines."""

from collections.abc import Iterable

from ...ledger.crypto.notes import Note, VerifierKey, to_base64
from ...ledger.crypto.trust import Trust


def lines_by(signed: str, keys: Iterable[VerifierKey]) -> dict[str, str]:
    """One valid line for each of these keys that signed, by its name. A failing one raises IntegrityError."""
    note = Note.parse(signed)
    return {
        name: f"— {name} {to_base64(data)}\n"
        for key in note.signers(keys)
        for name, data in note.signatures
        if name == key.name and data[:4] == key.id
    }


def bare_note(signed: str, trust: Trust) -> str:
    """The checkpoint with the operator's and the validator's lines alone."""
    lines = lines_by(signed, (trust.operator, trust.validator))
    return Note.parse(signed).text + "\n" + "".join(lines.values())


def time_of(line: str) -> int:
    """When a witness says that it made a cosignature line."""
    return int.from_bytes(Note.parse(f"-\n\n{line}").signatures[0][1][4:12])
