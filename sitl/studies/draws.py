"""For the studies that draw random flights, and print a command that repeats each bad one."""

import json
import shlex
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

T = TypeVar("T")

BASE_SCENARIO = "sybil"


class Dice:
    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng([seed, 3])

    def chance(self, probability: float) -> bool:
        return bool(self._rng.random() < probability)

    def number(self, low: float, high: float) -> float:
        return round(float(self._rng.uniform(low, high)), 2)

    def whole(self, low: int, high: int) -> int:
        return int(self._rng.integers(low, high + 1))

    def one_of(self, *options: T) -> T:
        return options[self.whole(0, len(options) - 1)]


def as_overrides(keys: Mapping[str, object]) -> list[str]:
    return [f"{key}={json.dumps(value)}".replace('"', "") for key, value in keys.items()]


def sim_command(seed: int, overrides: Sequence[str]) -> str:
    words = [word for override in overrides for word in ("--set", override)]
    return shlex.join(["crowdvet", "sim", BASE_SCENARIO, "--seed", str(seed), *words])
