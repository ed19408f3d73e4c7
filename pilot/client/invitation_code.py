"""An invitation's link as a QR code."""

import io
from pathlib import Path
from urllib.parse import urlsplit

import segno

from ...ledger.errors import InputError
from ...ledger.files import new_file, refuse_existing
from ..folder import is_url

_KINDS = ".png", ".svg", ".pdf"


def check_address(address: str) -> str | None:
    """A warning, if a phone will not be able to join there."""
    if not is_url(address) or "#" in address or "?" in address:
        raise InputError(f"{address!r} is not an address such as https://street.example.org")
    if urlsplit(address).hostname in ("localhost", "127.0.0.1", "::1"):
        return "only this machine can open that link; --address names the one that phones reach"
    return None if address.lower().startswith("https:") else "a browser makes keys only on an https address"


def check_qr_file(path: Path) -> None:
    """Before the invitation is made, since that revokes a key."""
    if path.suffix.lower() not in _KINDS or not path.parent.is_dir():
        raise InputError(f"cannot write {path}: name a {', '.join(_KINDS)} file in a folder that exists")
    refuse_existing(path)


def write_qr(link: str, path: Path) -> None:
    segno.make_qr(link, error="m").save(content := io.BytesIO(), kind=path.suffix[1:].lower(), scale=8)
    with new_file(path) as draft:
        draft.touch()
        draft.chmod(0o600)  # whoever scans it joins
        draft.write_bytes(content.getvalue())


def qr_text(link: str) -> str:
    segno.make_qr(link).terminal(text := io.StringIO(), compact=True, border=2)
    return text.getvalue()
