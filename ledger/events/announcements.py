"""The operator tells the members of new terms before they apply."""

from . import Count, Digest, Event


class TermsAnnounced(Event, frozen=True, tag="terms_announced"):
    """These terms are to apply from `from_slot`. No rule reads it: a `terms` event puts them in force.

    It replaces any earlier announcement for that slot, and without `terms` withdraws it.
    """

    from_slot: Count
    terms: Digest | None
