from pathlib import Path

import pytest

from wattledger.ledger import InputError
from wattledger.readers.tables import read_table
from wattledger.readers.tables.numbers import read_numbers

BINARY = Path(__file__).with_name("three_hours.xls")  # written by xlwt
PAGE = """<html><body><table><tr><td colspan=3>Usage</td></tr><tr><th>Day<th>Note<th>kWh
<tr><td>2024-05-14</td><td>a &amp; b</td><td><b>1.5</b></td><tr><td>2024-05-15<td><td>2</table></body></html>"""
XML = """<?xml version="1.0"?><Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet">
<Worksheet ss:Name="A"><Table>
<Row><Cell><Data>Day</Data></Cell><Cell><Data>Note</Data></Cell><Cell><Data>kWh</Data></Cell></Row>
<Row><Cell><Data>2024-05-14</Data></Cell><Cell><Data>a &amp; b</Data></Cell><Cell><Data>1.5</Data></Cell></Row>
<Row><Cell><Data>2024-05-15</Data></Cell><Cell ss:Index="3"><Data>2</Data></Cell></Row>
</Table></Worksheet></Workbook>"""


def test_a_binary_workbook_gives_dates_times_and_numbers():
    table = read_table(BINARY)
    assert table.texts("day") == ["2024-05-14 00:00:00"] * 3
    assert table.texts("time") == ["00:00:00", "01:00:00", "02:00:00"]
    assert read_numbers(table, "kwh").tolist() == [1.234, 2, 0.5]


@pytest.mark.parametrize("text", [PAGE, XML])
def test_markup_that_is_called_xls_is_a_table(tmp_path, text):
    (path := tmp_path / "usage.xls").write_text(text)
    table = read_table(path)
    assert (table.texts("note"), table.texts("kwh")) == (["a & b", ""], ["1.5", "2"])


@pytest.mark.parametrize("content", [BINARY.read_bytes()[:900], PAGE[:-30].encode()])
def test_a_workbook_that_is_cut_short_is_refused(tmp_path, content):
    (path := tmp_path / "usage.xls").write_bytes(content)
    with pytest.raises(InputError, match=r"usage\.xls"):
        read_table(path)
