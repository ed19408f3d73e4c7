"""The way in to the environment, which needs PettingZoo only once it is called."""

from collections.abc import Iterable
from typing import Any

from ...ledger.arguments import ordinary_values
from ...ledger.errors import InputError
from ..scenario.overrides import Overrides
from ..scenario.scenario_file import ScenarioSource, load_scenario


@ordinary_values
def parallel_env(
    scenario: ScenarioSource, *, agents: Iterable[str] | None = None, overrides: Overrides = ()
) -> Any:
    """Make a PettingZoo `ParallelEnv` of a scenario, in which a step is a slot. It needs the extra `learning`.

    `agents` names the households that are steered, by default all. The others trade by the scenario's strategy.
    Once an episode has ended, the environment's `write_ledger(out)` stores it as a ledger.
    """
    try:
        from .environment import MarketEnv
    except ModuleNotFoundError as error:
        if error.name not in ("pettingzoo", "gymnasium"):
            raise
        raise InputError(
            'learning needs PettingZoo; install wattledger with that extra: pip install ".[learning]"'
        ) from None
    agents = [agents] if isinstance(agents, str) else agents
    return MarketEnv(load_scenario(scenario, overrides), None if agents is None else list(agents))
