"""Batches of vetting trials with 0/1 observations, judged by the rules that the drones fly."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats
from onboard.graph.connectivity import Mask
from onboard.trust.algorithms import interim_vector
from onboard.trust.votes import crowd_vote, majority_vote
from sitl.attacks.lies import false_vector
from sitl.scenario.attack import Lie
from sitl.studies.adaptive import candidate_lies
from sitl.studies.network import Network
from sitl.studies.options import Rule

Attack = Literal[Lie, "adaptive"]

# Observers are judged in groups of about this many pairs, to bound the memory.
_GROUP_PAIRS = 3_000_000
# A large trial that fails mostly does so at its first few observers.
_FIRST_GROUP = 16
_BATCH_PAIRS = 300_000
_MOST_BATCH_TRIALS = 250
# Up to here, comparing one uniform number with each threshold beats numpy's binomial sampler.
_FEW_ROUNDS = 12


@dataclass(frozen=True)
class Setting:
    network: Network
    epsilon: float
    defence: Rule
    lies: Attack = "invert"

    def batches(self, trials: int) -> list[int]:
        """How to split `trials` into tasks. It must not depend on the number of workers."""
        size = min(max(1, _BATCH_PAIRS // self._pairs), _MOST_BATCH_TRIALS)
        return [min(size, trials - done) for done in range(0, trials, size)]

    @property
    def bytes_per_task(self) -> float:
        return 100e6 + 36 * self._pairs

    @property
    def _pairs(self) -> int:
        network = self.network
        return network.robots * (network.robots if network.reach else network.legit)


def successes(setting: Setting, rounds: int, trials: int, seed: int, batch: int) -> int:
    """In how many of `trials` every legitimate robot is wholly right after `rounds`."""
    rng = np.random.default_rng([seed, rounds, batch])
    if setting.defence == "solo":
        return _solo_successes(setting, rounds, trials, rng)
    return int(all_right(setting, draw_evidence(setting, rounds, trials, rng)).sum())


def rounds_to_success(setting: Setting, most: int, trials: int, seed: int, batch: int) -> list[int]:
    """Add a round at a time until each trial first succeeds. Trials that never do are left out."""
    rng = np.random.default_rng([seed, 0, batch])
    evidence = draw_evidence(setting, 1, trials, rng)
    needed: list[int] = []
    for rounds in range(1, most + 1):
        done = all_right(setting, evidence)
        needed += [rounds] * int(done.sum())
        if done.all():
            break
        evidence = evidence[~done] + draw_evidence(setting, 1, trials - len(needed), rng)
    return needed


def draw_evidence(setting: Setting, rounds: int, trials: int, rng: np.random.Generator) -> Floats:
    """The sum of 2X − 1, by trial, legitimate observer and identity. 0 where it is not heard."""
    network = setting.network
    shape = (trials, network.legit, network.robots)
    if rounds <= _FEW_ROUNDS:
        draws, errors = rng.random(shape, np.float32), np.zeros(shape, np.uint8)
        for threshold in _error_chances(setting.epsilon, rounds).cumsum()[:-1].tolist():
            errors += draws >= threshold
        evidence = errors.astype(np.float32)
    else:
        evidence = rng.binomial(rounds, 0.5 - setting.epsilon, shape).astype(np.float32)
    evidence -= rounds / 2
    evidence *= np.where(network.detectable, 2, -2).astype(np.float32)
    evidence *= network.heard()
    return evidence


def all_right(setting: Setting, evidence: Floats) -> Mask:
    """For each trial, whether every legitimate robot's final trust vector is wholly right."""
    network = setting.network
    if setting.lies != "adaptive":
        order = np.arange(network.robots)
        lie = false_vector(setting.lies, network.honest, network.detectable, order)
        return _withstands(setting, evidence, np.tile(lie, (len(evidence), 1)))
    standing = np.ones(len(evidence), np.bool_)
    for vouched in candidate_lies(network, evidence):
        if standing.any():
            standing[standing] = _withstands(setting, evidence[standing], vouched[standing])
    return standing


def _withstands(setting: Setting, evidence: Floats, vouched: Mask) -> Mask:
    network = setting.network
    heard, voters = network.heard(), np.arange(network.robots)
    votes = _votes(setting, evidence, vouched)
    right = np.ones(len(evidence), np.bool_)
    for group in _observer_groups(network):
        own, near = evidence[:, group], heard[group]
        if setting.defence == "crowd":
            trusted = crowd_vote(own, voters, votes, near).margin > 0
        elif setting.defence == "paper":
            trusted = majority_vote(interim_vector(own) * near, voters, votes)
        else:
            trusted = interim_vector(own) > 0
        right &= ~((trusted == network.detectable) & near).any(axis=(1, 2))
        if not right.any():
            break
    return right


def _votes(setting: Setting, evidence: Floats, vouched: Mask) -> NDArray[np.int8]:
    """A row for each legitimate robot, then for each adversary, or one for all that hear alike."""
    network = setting.network
    false = np.where(vouched, 1, -1).astype(np.int8)[:, None]
    if network.reach:
        false = (
            false * (network.adjacency() | np.eye(network.robots, dtype=np.bool_))[network.legit :]
        )
    if setting.defence == "crowd":
        true = np.sign(evidence).astype(np.int8)
    else:
        true = interim_vector(evidence) * network.heard()
    true[:, np.arange(network.legit), np.arange(network.legit)] = 1
    return np.concatenate([true, false], axis=1)[:, : network.robots]


def _observer_groups(network: Network) -> list[slice]:
    size = max(1, _GROUP_PAIRS // network.robots)
    if network.legit <= size:
        return [slice(None)]
    starts = [0, *range(_FIRST_GROUP, network.legit, size)]
    return [slice(a, b) for a, b in zip(starts, [*starts[1:], network.legit], strict=True)]


def _solo_successes(setting: Setting, rounds: int, trials: int, rng: np.random.Generator) -> int:
    """Alone, pairs are independent, so it is enough to draw how many pairs reach each sum."""
    heard, detectable = setting.network.heard(), setting.network.detectable
    chances = _error_chances(setting.epsilon, rounds)
    sums = rounds - 2.0 * np.arange(rounds + 1)
    wrong = np.zeros(trials, np.int64)
    for fake, sign in ((False, 1), (True, -1)):
        misjudged = (interim_vector(sign * sums) > 0) == fake
        pairs = np.count_nonzero(heard & (detectable == fake))
        wrong += rng.binomial(pairs, min(chances[misjudged].sum(), 1), trials)
    return int((wrong == 0).sum())


def _error_chances(epsilon: float, rounds: int) -> NDArray[np.float64]:
    """The chance of 0, 1… `rounds` misleading observations, in logarithms to survive many."""
    errors = np.arange(rounds + 1)
    if epsilon == 0.5:
        return np.where(errors, 0.0, 1.0)
    ways = np.concatenate([[0], np.log((rounds - errors[:-1]) / errors[1:]).cumsum()])
    chances: NDArray[np.float64] = np.exp(
        ways + errors * math.log(0.5 - epsilon) + (rounds - errors) * math.log(0.5 + epsilon)
    )
    return chances
