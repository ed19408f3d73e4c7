import pytest

from wattledger.ledger import InputError

IDE = "CUPS;FECHA-HORA;INV / VER;CONSUMO Wh;GENERACION Wh;", "ES01;{e:%Y/%m/%d %R};1;{i};{o};"
OWN = """[[export]]
name = "Ours"
header = ["when", "a*"]
unit = "Wh"
stamps = "end"
timezone = "Asia/Tokyo"
columns = { import = "aa", export = ["bb", "absent"] }"""


def test_a_known_header_settles_roles_stamps_and_zone(read, day):
    data = read(IDE[0], *day(IDE[1])[3:])
    assert not data.warnings and "i-DE" in data.notes[0]
    assert data.meters[0].export_wh == day.sent and data.meters[0].start_s == 1_716_166_800


def test_a_further_flow_makes_it_another_export(read, day):
    assert "i-DE" not in read(IDE[0] + "Export Wh", *day(IDE[1] + "{o}")).notes[0]


@pytest.mark.parametrize(
    "option", [{"timezone": "UTC"}, {"stamps": "start"}, {"columns": {"load": "CONSUMO Wh"}}]
)
def test_a_flag_outranks_a_known_export_and_the_conflict_is_said(read, day, option):
    plain, data = (read(IDE[0], *day(IDE[1]), **given) for given in ({}, option))
    assert "i-DE has" in data.warnings[0]
    assert len({(each.meters[0].start_s, each.meters[0].export_wh) for each in (plain, data)}) == 2


def test_users_add_their_own(totals, write, day):
    exports = str(write(OWN, name="ours.toml"))
    found = totals("When,AA,bb", *day("{e},{i},{o}"), known_exports=exports)
    assert found == {"home": (24, day.taken, day.sent)}


@pytest.mark.parametrize(
    "text", ["[[export", OWN + "\ncolour = 1", OWN.replace("Wh", "J"), OWN + '\nsheet = "A"']
)
def test_a_faulty_list_is_refused_by_name(read, write, day, text):
    with pytest.raises(InputError, match=r"ours\.toml"):
        read("time,Wh", *day("{s},{i}"), known_exports=str(write(text, name="ours.toml")))
