"""For the studies that draw random flights, and print a command that repeats each bad one."""

import json
import re
import shlex
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

T = TypeVar("T")

BASE_SCENARIO = "sybil"


class Dice:
    def __init__(self, seed: int, attempt: int = 0) -> None:
        self._rng = np.random.default_rng([seed, 3, attempt])

    def chance(self, probability: float) -> bool:
        return bool(self._rng.random() < probability)

    def number(self, low: float, high: float) -> float:
        return round(float(self._rng.uniform(low, high)), 2)

    def whole(self, low: int, high: int) -> int:
        return int(self._rng.integers(low, high + 1))

    def one_of(self, *options: T) -> T:
        return options[self.whole(0, len(options) - 1)]


def as_overrides(keys: Mapping[str, object]) -> list[str]:
    """Plain words lose their quotes, which would only clutter a command."""
    texts = (f"{key}={json.dumps(value, default=str)}" for key, value in keys.items())
    return [re.sub(r'"(\w+)"', r"\1", text) for text in texts]


def sim_command(
    seed: int, overrides: Sequence[str], scenario: str = BASE_SCENARIO, defence: str | None = None
) -> str:
    words = [word for override in overrides for word in ("--set", override)]
    words += ["--defence", defence] if defence else []
    return shlex.join(["crowdvet", "sim", scenario, "--seed", str(seed), *words])
