"""Six homes learn what margin to ask, among zero-intelligence neighbours: python learn_margins.py

They share one margin for buying and one for selling, found by the cross-entropy method. They are then judged on
seeds that they never saw, against the same homes quoting at random as their neighbours do.
"""

import time
from tempfile import TemporaryDirectory

import numpy as np

import wattledger

SCENARIO = {
    "run": {"start": "2026-06-21T10:00:00", "slots": 6, "slot_minutes": 30},
    "feeder": {"homes": 18},
    "tariff": {"feed_in_per_kwh": 0.06, "import_per_kwh": 0.24},
    "market": {"strategy": "zi", "arrivals_per_trader": 4},
}
AGENTS = [f"home{number:03}" for number in range(1, 19, 3)]
LOAD, PV = 2, 3  # places in an observation

env = wattledger.parallel_env(SCENARIO, agents=AGENTS)
random, steps = np.random.default_rng(1), 0


def earnings(margins: np.ndarray, seed: int) -> float:
    """The agents' rewards over one episode. `margins` are for buying and for selling."""
    global steps
    seen, total = env.reset(seed=seed)[0], 0.0
    while env.agents:
        actions = {name: [1, margins[int(own[PV] > own[LOAD])], 0] for name, own in seen.items()}
        seen, rewards, *_ = env.step(actions)
        total, steps = total + sum(rewards.values()), steps + 1
    return total


def zero_intelligence(seed: int) -> float:
    """The control: the same homes under the scenario's own strategy."""
    with TemporaryDirectory() as folder:
        wattledger.run(SCENARIO, f"{folder}/zi.db", overrides={"run.seed": seed, "feeder.seed": 1})
        bills = wattledger.settle(f"{folder}/zi.db").bills
    return -sum(bill.total_micro for bill in bills if bill.account in AGENTS) / 1e6


mean, spread, began = np.full(2, 0.5), np.full(2, 0.3), time.process_time()
for generation in range(5):
    tries = np.clip(random.normal(mean, spread, (8, 2)), 0, 1)
    scores = np.sum(
        [[earnings(each, seed) for each in tries] for seed in (2 * generation, 2 * generation + 1)], 0
    )
    best = tries[np.argsort(scores)[-3:]]
    mean, spread = best.mean(axis=0), best.std(axis=0) + 0.03
speed = steps / (time.process_time() - began)
print(f"Learnt margins of {mean[0]:.2f} buying and {mean[1]:.2f} selling, at {speed:.0f} steps a second.")

gains = np.array([earnings(mean, seed) - zero_intelligence(seed) for seed in range(100, 120)])
error = gains.std(ddof=1) / np.sqrt(len(gains))
print(f"They earn {gains.mean():.3f} ± {error:.3f} GBP more an episode than zero intelligence does.")
print(f"They earn more in {(gains > 0).sum()} of {len(gains)} episodes.")
