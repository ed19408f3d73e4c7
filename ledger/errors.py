"""The errors that are a user's to mend. Anything else that is raised is a fault of ours."""


class InputError(Exception):
    """The input or the usage was bad. The message says what is wrong, where, and what to do about it."""


class StorageError(InputError):
    """The ledger file could not be written. What was committed before is intact."""


class IntegrityError(Exception):
    """A ledger, note or proof is not what its hashes, signatures or rules say it must be."""


class AttachmentError(IntegrityError):
    """An attachment is missing, swapped or unreadable."""


class UnknownFormat(InputError):
    """An event, kind of ledger, mechanism or term that this release does not know, and a later one may."""
