"""The study against the tables of Kim, Song, Kim and Yoon (2019)."""

from pathlib import Path

import pytest
from browser import PHONE, cells, chromium, overflows, visit  # noqa: F401

from wattledger.replay import audit
from wattledger.studies.zonal import study_zoning
from wattledger.studies.zonal.system import paper_system
from wattledger.validators import read_feeder

STREET = Path(__file__).parents[3] / "examples" / "feeder-table" / "street.csv"
IEEE_NAMES = (
    "799r 701 702 703 705 742 712 713 704 714 718 720 706 725 707 724 722 727 744 728 729 730 709 731 775 "
    "708 732 733 734 710 735 736 737 738 711 741 740"
)


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    return study_zoning(tmp_path_factory.mktemp("study") / "zoning", jobs=1)


def test_the_two_zones_and_their_rounds_are_the_published_ones(done):
    zoned = done.outcomes["zones"]
    assert zoned.zones == {1: [5, 7, 11, 12, 14, 16, 17, 18, 20, 21], 2: [24, 27, 28, 31, 32, 34, 36]}
    rounds = [zoned.total(number, zone) for number in (1, 2) for zone in (1, 2)]
    assert rounds == [(150, 810), (0, 0), (35, 140), (30, 180)]
    refusal = next(deal for deal in zoned.deals if deal.round == 3)
    assert (refusal.seller, refusal.buyer, refusal.limit) == ("node17", "node27", "line 9-12")
    assert zoned.total(3) == (0, 0) and zoned.crossings == []


def test_without_zones_limits_are_crossed_unless_the_ac_check_is_on(done):
    unzoned = done.outcomes["no-zones"]
    assert {(each.kind, each.name) for each in unzoned.crossings} == {
        ("line", "9-12"),
        ("overvoltage", "node16"),
    }
    assert unzoned.total()[0] == 225
    assert done.outcomes["no-zones-checked"].crossings == []


def test_price_priority_clears_less_in_the_first_round(done):
    assert done.outcomes["price-priority"].total(1)[0] == 135


def test_the_ledgers_pass_the_audit_which_says_where_the_check_was_off(done):
    reports = {path.stem: audit(path) for path in done.ledgers}
    assert len(reports) == 5 and all(report.ok for report in reports.values())
    assert [name for name, report in reports.items() if "check off" in str(report.remarks)] == ["no-zones"]


def test_the_page_shows_our_figures_beside_the_published(done, visit):  # noqa: F811
    page = visit(done.page, **PHONE)
    assert ["Round 1, zone 1", "150 kWh for $810", "150 kWh for $810"] in cells(page, "tr")
    assert page.locator(".plot canvas").count() >= 2 and not overflows(page)


def test_it_runs_on_a_feeder_with_fewer_loads_than_traders(cli, tmp_path):
    assert cli("study", "zoning", "--feeder", STREET, "--out", tmp_path, "--jobs", 1).exit_code == 0
    report = audit(tmp_path / "ledgers" / "zones.db")
    assert report.ok and report.trades


def test_the_tabulated_lines_are_those_of_the_ieee_file(shared):
    names, theirs = IEEE_NAMES.split(), read_feeder(shared / "feeders" / "ieee37" / "ieee37.dss")
    lines = {(line.from_bus, line.to_bus): line for line in theirs.lines}
    ours = paper_system().feeder
    for line in (line for line in ours.lines if line.name != "23-25"):
        twin = lines[names[int(line.from_bus) - 1], names[int(line.to_bus) - 1]]
        found = []
        for feeder, each in ((ours, line), (theirs, twin)):
            matrix = [[complex(*cell) for cell in row] for row in feeder.cables[each.cable].ohm_per_m]
            diagonal = sum(matrix[n][n] for n in range(3))
            found.append((diagonal / 2 - sum(map(sum, matrix)) / 6) * each.length_m)
        assert found[0] == pytest.approx(found[1], rel=2e-3)
