"""The routes by which the operator announces new terms, and members learn of them."""

import msgspec
from fastapi import Request, Response

from ....ledger.events.codec import digest_of
from ...errors import RequestRejected
from ...messages.terms import TermsRequest, TermsTimetable, Uploaded, UploadPart
from ...operator.announcing import announce, timetable_for
from ..api import Api, addressed_body, json
from ..intake import Intake
from .records import Records


class _Upload:
    """Only the latest is kept, in memory, since only the operator sends one."""

    def __init__(self) -> None:
        self._digest, self._content = "", bytearray()

    def add(self, part: UploadPart) -> int:
        if part.upload != self._digest:
            self._digest, self._content = part.upload, bytearray()
        if part.offset > len(self._content):
            raise RequestRejected("out-of-order", f"the upload goes on at byte {len(self._content)}")
        self._content[part.offset : part.offset + len(part.content)] = part.content
        return len(self._content)

    def attachments(self, digest: str | None) -> dict[str, bytes]:
        """Nothing unless the upload is whole. Terms that need it are then rejected for what they lack."""
        if digest_of(bytes(self._content)) != digest:
            return {}
        try:
            contents = [each.encode() for each in msgspec.json.decode(self._content, type=list[str])]
        except (msgspec.DecodeError, ValueError) as error:
            raise RequestRejected("malformed", f"the upload is no list of texts: {error}") from None
        return {digest_of(content): content for content in contents}


def add_terms_routes(api: Api, intake: Intake, records: Records, origin: str) -> None:
    upload = _Upload()

    @api.route("GET", "/terms", "members", gives=TermsTimetable)
    async def terms(request: Request) -> Response:
        """The terms that are announced, with what each changes for the caller"""
        caller = records.caller(request)
        return json(timetable_for(intake.current(), caller))

    @api.route("POST", "/uploads", "operator", takes=UploadPart, gives=Uploaded)
    async def upload_part(request: Request) -> Response:
        """Send a part of the attachments that new terms need"""
        records.operator(request, "changes the terms")
        return json(Uploaded(upload.add(addressed_body(request, UploadPart, origin))))

    @api.route("POST", "/terms", "operator", takes=TermsRequest, gives=TermsTimetable)
    async def announce_terms(request: Request) -> Response:
        """Announce new terms, or withdraw them"""
        caller = records.operator(request, "changes the terms")
        message = addressed_body(request, TermsRequest, origin)
        announce(sequencer := intake.current(), message, upload.attachments(message.upload))
        return json(timetable_for(sequencer, caller))
