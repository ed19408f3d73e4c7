"""What the service says of a request that it has taken or rejected."""

from msgspec import Struct


class Problem(Struct, frozen=True):
    """This says why a request was rejected. `reason` is a fixed word, and `message` is for people."""

    reason: str
    message: str


class Acknowledgement(Struct, frozen=True):
    """The operator answers an accepted event with an acknowledgement.

    The event is on disk as number `seq`. Keep `receipt`: it is the operator's signed word for that.
    """

    seq: int
    receipt: str
    repeated: bool = False


class Queued(Struct, frozen=True):
    """The operator gives this answer to a forecast.

    The forecast is on disk, and enters the ledger when its slot opens.
    """

    slot: int
    repeated: bool = False
