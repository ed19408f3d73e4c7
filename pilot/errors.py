"""Why a request is not served, and the HTTP status that goes with each reason."""

from ..ledger.errors import InputError

STATUSES = {
    "malformed": 400,
    "unsigned": 401,
    "stale-request": 401,
    "unknown-member": 401,
    "bad-signature": 401,
    "revoked-key": 403,
    "wrong-role": 403,
    "out-of-scope": 403,
    "forbidden": 403,
    "not-found": 404,
    "wrong-method": 405,
    "wrong-ledger": 409,
    "slot-closed": 409,
    "out-of-order": 409,
    "replayed": 409,
    "outranked": 409,
    "too-large": 413,
    "invalid": 422,
    "over-capacity": 422,
    "over-credit": 422,
    "no-power-flow": 422,
    "too-fast": 429,
    "unavailable": 503,
}


class RequestRejected(InputError):
    """The service rejected a request. `reason` is one of the words that docs/pilots/reference/http-api.md lists."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason
        self.message = message
        self.status = STATUSES.get(reason, 422)

    def __str__(self) -> str:
        return f"{self.message} ({self.reason})"


Refusal = RequestRejected  # programs written against the first release catch it by this name


class Unreachable(InputError):
    """No usable answer came. The request may or may not have taken effect, and is safe to send again."""
