import subprocess
import sys
from importlib.metadata import version

import pytest

import wattledger


def test_every_everyday_name_is_there():
    assert {"run", "audit", "settle", "table"} <= set(wattledger.__all__) <= set(dir(wattledger))
    assert all(callable(getattr(wattledger, name)) for name in wattledger.__all__)
    assert wattledger.__version__ == version("wattledger")
    assert callable(wattledger.replay.replay)
    with pytest.raises(AttributeError, match="nothing"):
        _ = wattledger.nothing


def test_the_import_is_light_and_a_table_needs_no_frame_library(street):
    code = (
        "import sys, wattledger; assert not {'numpy', 'msgspec'} & set(sys.modules);"
        "sys.modules['pandas'] = sys.modules['polars'] = None;"
        "assert wattledger.table(sys.argv[1], 'trades')._repr_html_()"
    )
    subprocess.run([sys.executable, "-c", code, street], check=True, cwd=street.parent)
