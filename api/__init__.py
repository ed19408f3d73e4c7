"""A neighbourhood electricity market, checked against feeder physics, on a verifiable ledger.

    import wattledger

    wattledger.run("examples/street.toml", "street.db")
    assert wattledger.audit("street.db").ok
    trades = wattledger.table("street.db", "trades")  # for pandas.DataFrame or polars.DataFrame

These are the everyday names. The rest are in `wattledger.engine`, `replay`, `validators`, `ledger`, `studies`
and `pilot`. Each is imported when it is first used.
"""

import lazy_loader as _lazy_loader

# The public names are in __init__.pyi.
_load, _, _names = _lazy_loader.attach_stub(__name__, __file__)
_PACKAGES = "engine", "ledger", "pilot", "replay", "studies", "validators"

__all__ = [name for name in _names if name not in _PACKAGES]  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version(__name__)
    return _load(name)


def __dir__() -> list[str]:
    return [*_names, "__version__"]
