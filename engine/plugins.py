"""Users' own strategies and validator rules. Only a scenario or a command line names their files."""

import runpy
import traceback
from collections.abc import Iterable
from pathlib import Path

from msgspec import Struct

from ..ledger.errors import InputError
from ..validators.rules import Rule
from .traders.strategy import Strategy
from .traders.truthful import Truthful
from .traders.zero_intelligence import ZeroIntelligence
from .traders.zip import Zip

BUILT_IN: dict[str, type[Strategy]] = {"zip": Zip, "zi": ZeroIntelligence, "truthful": Truthful}


class Plugins(Struct, frozen=True):
    strategies: dict[str, type[Strategy]]
    rules: dict[str, Rule]


def load_plugins(paths: Iterable[Path]) -> Plugins:
    """Run each file, and collect the dictionaries that it calls STRATEGIES and RULES."""
    plugins = Plugins(dict(BUILT_IN), {})
    for path in paths:
        try:
            names = runpy.run_path(str(path))
        except Exception as error:
            lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
            place = f"{path}, line {lines[-1]}" if lines else path
            raise InputError(f"{place}: the plugin fails to load: {type(error).__name__}: {error}") from None
        strategies, rules = names.get("STRATEGIES", {}), names.get("RULES", {})
        if not (strategies or rules) or not isinstance(strategies, dict) or not isinstance(rules, dict):
            raise InputError(f"{path}: a plugin defines a dictionary called STRATEGIES or RULES")
        for name, strategy in strategies.items():
            if not (isinstance(strategy, type) and issubclass(strategy, Strategy)):
                raise InputError(f"{path}: STRATEGIES[{name!r}] is not a subclass of Strategy")
        if not all(map(callable, rules.values())):
            raise InputError(f"{path}: every value of RULES must be a function")
        plugins.strategies.update(strategies)
        plugins.rules.update(rules)
    return plugins
