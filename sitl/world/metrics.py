"""A run's figures, kept as running totals so that memory does not grow with its length."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.base.schema import SYSTEM_IDS
from onboard.link.idset import NOBODY, IdSet
from sitl.scenario import Scenario
from sitl.world.truth import Cast, Truth

_SETTLED_S = 20.0


class Metrics:
    def __init__(self, scenario: Scenario, cast: Cast) -> None:
        self.error_m = 0.0
        """From the honest drones' centroid to the target, now."""
        self._scenario = scenario
        self._cast = cast
        attack, count = scenario.attack, scenario.drones
        attacked = bool(cast.hacked.any()) and attack.start_s < scenario.duration_s
        self._judged_from_s = attack.start_s if attacked else 0.0
        self._max_error_m = -math.inf
        self._settled_sum_m, self._settled_samples = 0.0, 0
        self._honest_gap_m = self._hacked_gap_m = math.inf
        self._verdicts = [NOBODY] * count
        self._trusts = np.zeros((count, SYSTEM_IDS), np.bool_)
        self._pair_rounds = self._wrong_rejections = 0
        self._fooled = np.outer(~cast.hacked, cast.spawners)
        """Honest drones that have yet to reject a spawner."""
        self._detection_s = 0.0
        self._spawning = False
        self._relapses = 0
        self._trusted_ghosts = np.zeros(SYSTEM_IDS, np.bool_)

    def sample(
        self,
        truth: Truth,
        links: NDArray[np.bool_],
        verdicts: Sequence[IdSet],
        ghosts: Collection[int],
    ) -> None:
        honest = self._cast.honest(truth.time_s)
        self._sample_flight(truth, honest & self._cast.on_air(truth.time_s), ~honest)
        trusted_before = self._trusts[:, 1 : len(honest) + 1].copy()
        for observer, trusted in enumerate(verdicts):
            if trusted != self._verdicts[observer]:
                self._verdicts[observer] = trusted
                self._trusts[observer] = False
                self._trusts[observer, list(trusted)] = True
        trusts_drone = self._trusts[:, 1 : len(honest) + 1]
        pairs = links & honest & honest[:, None]
        self._pair_rounds += int(np.count_nonzero(pairs))
        self._wrong_rejections += int(np.count_nonzero(pairs & ~trusts_drone))
        if ghosts:
            ids = list(ghosts)
            self._trusted_ghosts[ids] |= self._trusts[honest][:, ids].any(axis=0)
            if self._fooled.any():
                self._detection_s = truth.time_s - max(self._scenario.attack.start_s, 0)
                self._fooled &= trusts_drone
            if self._spawning:
                regained = trusts_drone & ~trusted_before
                self._relapses += int(regained[honest][:, self._cast.spawners].sum())
        self._spawning = bool(ghosts)

    def _sample_flight(
        self, truth: Truth, honest: NDArray[np.bool_], hacked: NDArray[np.bool_]
    ) -> None:
        positions = truth.positions_ned_m[honest]
        if not len(positions):
            return
        self.error_m = math.dist(positions.mean(axis=0), truth.target.position_ned_m)
        if truth.time_s >= self._judged_from_s:
            self._max_error_m = max(self._max_error_m, self.error_m)
        if truth.time_s >= self._scenario.duration_s - _SETTLED_S:
            self._settled_sum_m += self.error_m
            self._settled_samples += 1
        gaps = np.sqrt(((positions[:, None] - truth.positions_ned_m) ** 2).sum(axis=2))
        gaps[np.arange(len(positions)), honest.nonzero()[0]] = math.inf
        self._honest_gap_m = gaps[:, honest].min(initial=self._honest_gap_m)
        self._hacked_gap_m = gaps[:, hacked].min(initial=self._hacked_gap_m)

    def summary(self) -> dict[str, Any]:
        """None stands for a figure that does not apply, or a detection that never came."""
        detected = self._cast.spawners.any() and not self._fooled.any()
        return {
            "max_error_m": _figure(self._max_error_m),
            "settled_error_m": _figure(self._settled_sum_m / (self._settled_samples or math.nan)),
            "honest_gap_m": _figure(self._honest_gap_m),
            "hacked_gap_m": _figure(self._hacked_gap_m),
            "detection_s": _figure(self._detection_s) if detected else None,
            "relapses": self._relapses,
            "ghosts_trusted": int(self._trusted_ghosts.sum()),
            "wrongly_rejected": self._wrong_rejections / self._pair_rounds
            if self._pair_rounds
            else None,
        }


def _figure(value: float) -> float | None:
    return round(float(value), 3) if math.isfinite(value) else None
