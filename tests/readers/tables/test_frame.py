import pytest

from wattledger.ledger import InputError
from wattledger.readers.tables import TableOptions, read_table


@pytest.fixture
def read(tmp_path):
    def read(text, **columns):
        (path := tmp_path / "table.csv").write_text(text)
        return read_table(path, options=TableOptions(columns=columns))

    return read


@pytest.mark.parametrize("title", ["", "Our trades\n"])
@pytest.mark.parametrize("time", ["2024-05-14 12:00", "20240514", "1715644800", "7"])
def test_a_file_with_no_header_keeps_its_first_row(read, title, time):
    if title and "-" not in time:
        title = ""
    table = read(f"{title}{time},ann,1\n{time},bob,2\n{time},cy,3\n", energy="3", buyer="2")
    assert (table.texts("buyer"), table.texts("energy")) == (["ann", "bob", "cy"], ["1", "2", "3"])


def test_a_heading_that_is_a_number_outranks_the_place(read):
    assert read("time,3,x\n2024-05-14,5,6\n2024-05-15,7,8\n", energy="3").texts("energy") == ["5", "7"]


def test_a_remark_beyond_the_header_is_allowed_but_a_shifted_row_is_not(read):
    assert len(read("day,kWh\n2024-05-14,1\n2024-05-15,2,estimated\n2024-05-16,1\n")) == 3
    with pytest.raises(InputError, match="line 3: more cells"):
        read("day,kWh,status\n2024-05-14,1,ok\n2024-05-15,2,5,ok\n2024-05-16,1,ok\n")
