"""Sends requests to an operator or a witness, and sends them again while that is worth trying."""

import ssl
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar
from urllib.parse import urlencode

import httpx
import msgspec

from ...ledger.crypto.keys import PrivateKey
from ...ledger.errors import InputError
from ...ledger.events.codec import MAX_ATTACHMENT_BYTES
from ...ledger.files import FilePath
from ..credentials import authorization
from ..errors import RequestRejected, Unreachable
from ..folder import is_url
from ..messages import Problem

TIMEOUT_S = 60

T = TypeVar("T")


def _target(path: str, query: Mapping[str, object]) -> str:
    given = urlencode({name: value for name, value in query.items() if value is not None})
    return f"{path}?{given}" if given else path


class Transport:
    def __init__(
        self, url: str, ca: FilePath | None, patience_s: float, timeout_s: float = TIMEOUT_S
    ) -> None:
        self.url, self._patience_s, self._timeout_s = url.rstrip("/"), patience_s, timeout_s
        try:
            parsed = httpx.URL(self.url)
        except httpx.InvalidURL:
            parsed = httpx.URL()
        if not is_url(url) or not parsed.host or parsed.query or (parsed.port or 0) > 65_535:
            raise InputError(f"{url!r} is not an address such as http://127.0.0.1:8470")
        try:
            # Loading the system's certificates takes longer than an order does.
            is_plain = parsed.scheme == "http"
            verify = (
                ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) if is_plain else ssl.create_default_context(cafile=ca)
            )
        except OSError as error:
            raise InputError(f"cannot read the certificates in {ca}: {error}") from None
        is_local = parsed.host in ("localhost", "127.0.0.1", "::1")
        self._http = httpx.Client(verify=verify, timeout=timeout_s, trust_env=not is_local)

    def close(self) -> None:
        self._http.close()

    def decode(self, content: bytes, kind: type[T]) -> T:
        try:
            return msgspec.json.decode(content, type=kind)
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            raise Unreachable(f"{self.url} does not answer as wattledger does: {error}") from None

    def call(
        self,
        path: str,
        query: Mapping[str, object] | None = None,
        *,
        body: bytes | None = None,
        signer: tuple[PrivateKey, str] | None = None,
    ) -> bytes:
        """GET, or POST if there is a body. `signer` is a key and the ledger's origin."""
        method, target = "GET" if body is None else "POST", _target(path, query or {})
        gives_up_s, pause_s = time.monotonic() + self._patience_s, 0.05
        while True:
            headers = {"Content-Type": "application/json"} if body and body[:1] in b"{[" else {}
            if signer:
                now_s = int(time.time())
                headers["Authorization"] = authorization(*signer, now_s, method, target.encode(), body or b"")
            try:
                with self._exchange(method, target, headers, body) as response:
                    return self._read(response)
            except (RequestRejected, Unreachable) as error:
                is_passing = not isinstance(error, RequestRejected) or error.status in (429, 503)
                if not is_passing or time.monotonic() + pause_s > gives_up_s:
                    raise
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, 1)

    def lines(self, path: str, query: Mapping[str, object], headers: dict[str, str]) -> Iterator[str]:
        with self._exchange("GET", _target(path, query), headers, None) as response:
            yield from response.iter_lines()

    @contextmanager
    def _exchange(
        self, method: str, target: str, headers: dict[str, str], body: bytes | None
    ) -> Iterator[httpx.Response]:
        headers |= {"Accept-Encoding": "identity"}
        try:
            with self._http.stream(method, self.url + target, headers=headers, content=body) as response:
                if response.status_code != 200:
                    raise self._rejection(response)
                yield response
        except httpx.HTTPError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise InputError(f"the certificate of {self.url} is not trusted; see --ca: {error}") from None
            raise Unreachable(f"no answer from {self.url}: {str(error) or type(error).__name__}") from None

    def _rejection(self, response: httpx.Response) -> InputError:
        try:
            problem = self.decode(self._read(response), Problem)
        except Unreachable:
            return Unreachable(f"{self.url} answers with status {response.status_code}")
        return RequestRejected(problem.reason, problem.message)

    def _read(self, response: httpx.Response) -> bytes:
        content, ends_s = bytearray(), time.monotonic() + 5 * self._timeout_s
        for chunk in response.iter_raw():
            content += chunk
            if len(content) > MAX_ATTACHMENT_BYTES or time.monotonic() > ends_s:
                raise Unreachable(f"the answer of {self.url} is too large or too slow")
        return bytes(content)
