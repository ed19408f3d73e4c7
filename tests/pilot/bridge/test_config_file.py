import pytest
from live_pilot import EXAMPLES

from wattledger.ledger.errors import InputError
from wattledger.pilot.bridge.config_file import read_config


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (', unit = "kWh"', "", "homes.home003: .*missing required field `unit`"),
        ('"kWh"', '"kwh"', "none of the units"),
        ('"export", unit = "kWh"', '"import", unit = "kW"', "import would count twice"),
        ('"export", unit = "kWh"', '"net", unit = "W"', "import would count twice"),
        ('"export"', '"net"', "runs backwards"),
        ('"import"', '"export"', "no topic measures its import"),
        ("returned", "delivered", "named twice"),
        ("home003/dsmr", "+/dsmr", "one topic"),
        ("fallback_w", "fallback", "unknown field `fallback`"),
        ("[mqtt]", "[mqtt", "line 8"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, cause):
    (path := tmp_path / "bridge.toml").write_text((EXAMPLES / "bridge.toml").read_text().replace(old, new))
    with pytest.raises(InputError, match=f"bridge.toml: .*{cause}"):
        read_config(path)
