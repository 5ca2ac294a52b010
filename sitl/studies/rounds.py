"""How many rounds a defence needs."""

from functools import partial
from typing import NamedTuple

from onboard.trust import worst_case_rounds
from sitl.studies import estimates
from sitl.studies.pool import Pool
from sitl.studies.trials import Setting, rounds_to_success, successes

# Every count is tried up to here, where odd and even counts behave most differently.
_SCANNED_ROUNDS = 15


class Tally(NamedTuple):
    successes: int
    trials: int


class Search(NamedTuple):
    rounds: int | None
    """None if even the paper's worst-case bound is too few."""
    tried: dict[int, Tally]


def tally(
    pool: Pool, setting: Setting, rounds: int, trials: int, seed: int, goal: float | None = None
) -> Tally:
    """Run `trials`, or with a `goal` rate, only until the rest could not change who wins."""
    # Trials without a vote cost the same however large the fleet.
    sizes = [trials] if setting.defence == "solo" else setting.batches(trials)
    tasks = [partial(successes, setting, rounds, size, seed, i) for i, size in enumerate(sizes)]
    label = f"{setting.network.legit} legitimate, {setting.defence}, {setting.lies}, r = {rounds}"
    hits = done = 0
    for size, more in zip(sizes, pool.run(label, tasks, setting.bytes_per_task), strict=True):
        hits, done = hits + more, done + size
        if goal is not None and not hits < goal * trials <= hits + trials - done:
            break
    return Tally(hits, done)


def fewest_rounds(
    pool: Pool, setting: Setting, trials: int, seed: int, goal: float = 0.5
) -> Search:
    """The fewest rounds at which at least the share `goal` of `trials` succeed."""
    tried: dict[int, Tally] = {}

    def passes(rounds: int) -> bool:
        if rounds not in tried:
            tried[rounds] = tally(pool, setting, rounds, trials, seed, goal)
        return tried[rounds].successes >= goal * trials

    for rounds in range(1, _SCANNED_ROUNDS + 1):
        if passes(rounds):
            return Search(rounds, tried)
    # Ties make an even count worse than the odd one before it, so bisect on odd counts alone.
    low = high = _SCANNED_ROUNDS
    while not passes(high):
        if high > worst_case_rounds(setting.network.robots, setting.epsilon):
            return Search(None, tried)
        low, high = high, 2 * high + 1
    while high - low > 2:
        middle = (low + high) // 2 | 1
        low, high = (low, middle) if passes(middle) else (middle, high)
    return Search(high - 1 if passes(high - 1) else high, tried)


def mean_rounds(pool: Pool, setting: Setting, trials: int, seed: int) -> estimates.Columns:
    """The paper's other measure: the mean count of rounds at which a trial first succeeds."""
    most = worst_case_rounds(setting.network.robots, setting.epsilon)
    sizes = setting.batches(trials)
    tasks = [partial(rounds_to_success, setting, most, n, seed, i) for i, n in enumerate(sizes)]
    label = f"{setting.defence}, ε = {setting.epsilon:.3g}, τ = {setting.network.tau()}"
    needed = [rounds for batch in pool.run(label, tasks) for rounds in batch]
    # Leaving out the trials that never succeeded would flatter the mean.
    return estimates.mean("rounds", needed if len(needed) == trials else [])
