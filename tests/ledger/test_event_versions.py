import pkgutil

import pytest
from msgspec import field

from wattledger.ledger import events
from wattledger.ledger.crypto.statements import statement
from wattledger.ledger.errors import IntegrityError, UnknownFormat
from wattledger.ledger.events import Cancel
from wattledger.ledger.events.codec import EVENT_TYPES, check_version, decode_event, encode, event_decoder


class CancelWithReason(Cancel, frozen=True, tag="cancel"):
    """`cancel` as it would be with a second version."""

    later_versions = {2: ("reason",)}  # noqa: RUF012
    reason: str = field(name="why", default="")


decode = event_decoder({"cancel": CancelWithReason})
FIELDS = 3, 0, "home", 1, b"s"


def test_a_second_version_is_read_beside_the_first_whose_bytes_stay():
    assert decode(encode(Cancel(*FIELDS))) == CancelWithReason(*FIELDS)
    second = CancelWithReason(*FIELDS, reason="cloud", v=2)
    assert decode(encode(second)) == second


def test_a_first_version_cannot_carry_a_field_of_the_second():
    mixed = CancelWithReason(*FIELDS, reason="cloud")
    for check in (lambda: decode(encode(mixed)), lambda: check_version(mixed)):
        with pytest.raises(IntegrityError, match="has `why`, which came with version 2"):
            check()


@pytest.mark.parametrize(("reader", "version"), [(decode, 3), (decode, 0), (decode_event, 99)])
def test_a_version_that_the_type_lacks_is_refused_by_name(reader, version):
    with pytest.raises(UnknownFormat, match=f"version {version} of 'cancel'"):
        reader(encode(CancelWithReason(*FIELDS, reason="cloud", v=version)))


def test_a_signature_does_not_carry_over_to_another_version():
    assert statement("o", Cancel(*FIELDS)) != statement("o", Cancel(*FIELDS, v=2))


def test_the_codec_imports_every_module_of_events():
    present = {module.name for module in pkgutil.iter_modules(events.__path__)} - {"codec"}
    assert {kind.__module__.split(".")[3] for kind in EVENT_TYPES.values()} == present
