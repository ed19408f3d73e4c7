import pytest

from wattledger.writers.html.blocks import TableBlock, write_page


@pytest.mark.parametrize(("cell", "is_number"), [("44.49 ¢", True), ("99.9%", True), ("9-12", False)])
def test_a_number_with_its_unit_is_aligned_as_a_number(tmp_path, cell, is_number):
    write_page(tmp_path / "page.html", "Title", "Intro", [TableBlock("Table", ["Column"], [[cell]])])
    assert (f'class="num">{cell}<' in (tmp_path / "page.html").read_text("utf-8")) == is_number
