import pytest
from forger import tampered
from scenarios import small_ledger

from wattledger.ledger.crypto.proofs import Receipt
from wattledger.ledger.errors import IntegrityError
from wattledger.ledger.store.reader import Ledger
from wattledger.ledger.store.receipt_book import ReceiptBook


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return small_ledger(tmp_path_factory.mktemp("book"))


def test_a_book_gives_the_same_receipts_as_making_each_alone(path):
    with Ledger(path) as ledger:
        for size in ledger.checkpoint_sizes():
            book = ReceiptBook(ledger, size)
            for seq in [*range(0, size, 23), size - 1]:
                assert book.receipt(seq) == Receipt.make(ledger, seq, size)


def test_a_changed_event_gets_no_receipt(path):
    changed = tampered(path, "UPDATE events SET body = body || ' ' WHERE seq = 5")
    with Ledger(changed) as ledger, pytest.raises(IntegrityError):
        ReceiptBook(ledger).receipt(5)
