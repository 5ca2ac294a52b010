"""A run's figures, kept as running totals so that memory does not grow with its length."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.base.schema import SYSTEM_IDS
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.status import State
from onboard.trust.bounds import convergence_range_m
from sitl.scenario import Scenario
from sitl.world.able import Able
from sitl.world.truth import Cast, Truth

COLLISION_M = 1.0
_SETTLED_S = 20.0
# Above this, a drone is in the air. On PX4 the ground is not at exactly 0.
AIRBORNE_M = 0.3


class Metrics:
    def __init__(self, scenario: Scenario, cast: Cast) -> None:
        self.error_m = 0.0
        """From the centroid of the able honest drones to the target, now."""
        self._scenario = scenario
        self._cast = cast
        attack, count = scenario.attack, scenario.drones
        attacked = bool(cast.hacked.any()) and attack.start_s < scenario.duration_s
        self._judged_from_s = attack.start_s if attacked else 0.0
        self._max_error_m = -math.inf
        self._settled_sum_m, self._settled_samples = 0.0, 0
        self._honest_gap_m = self._hacked_gap_m = math.inf
        self._all_error_m = -math.inf
        self._closest: dict[str, Any] = {"closest_m": None, "closest_ids": None, "closest_s": None}
        self._closest_m = math.inf
        self._collided = np.zeros((count, count), np.bool_)
        self._able = Able(scenario, cast)
        self._range_m = convergence_range_m(scenario.limits.speed_mps, scenario.flock.k_ref)
        self._held = np.zeros(count, np.bool_)
        self._flocked = np.zeros(count, np.bool_)
        self._on_target_s = self._longest_off_s = 0.0
        self._verdicts = [NOBODY] * count
        self._trusts = np.zeros((count, SYSTEM_IDS), np.bool_)
        self._pair_rounds = self._wrong_rejections = 0
        self._fooled = np.outer(~cast.hacked, cast.spawners)
        """Honest drones that have yet to reject a spawner."""
        self._detection_s = 0.0
        self._spawning = self._has_spawned = False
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
        self._sample_gaps(truth, honest)
        self._sample_error(truth, honest)
        trusted_before = self._trusts[:, 1 : len(honest) + 1].copy()
        self.sample_trust(truth, verdicts)
        trusts_drone = self._trusts[:, 1 : len(honest) + 1]
        pairs = links & honest & honest[:, None]
        self._pair_rounds += int(np.count_nonzero(pairs))
        self._wrong_rejections += int(np.count_nonzero(pairs & ~trusts_drone))
        if ghosts and self._spawning:
            regained = trusts_drone & ~trusted_before
            self._relapses += int(regained[honest][:, self._cast.spawners].sum())
        self._spawning = bool(ghosts)
        self._has_spawned |= self._spawning
        if self._has_spawned and self._fooled.any():
            self._detection_s = truth.time_s - max(self._scenario.attack.start_s, 0)
            self._fooled &= trusts_drone

    def sample_trust(self, truth: Truth, verdicts: Sequence[IdSet]) -> None:
        """The one figure that counts the time before the start too."""
        for observer, trusted in enumerate(verdicts):
            if trusted != self._verdicts[observer]:
                self._verdicts[observer] = trusted
                self._trusts[observer] = False
                self._trusts[observer, list(trusted)] = True
        # Trust in an id that a real drone has is not trust in a ghost that borrows it.
        real = len(verdicts) + 1
        honest = self._cast.honest(truth.time_s)
        self._trusted_ghosts[real:] |= self._trusts[honest, real:].any(axis=0)

    def sample_states(self, states: Sequence[State]) -> None:
        self._held |= self._flocked & [state is State.HOLDING for state in states]
        self._flocked |= [state is State.FLOCKING for state in states]

    def _sample_gaps(self, truth: Truth, honest: NDArray[np.bool_]) -> None:
        """Over every pair with a drone in the air, whatever has happened to either."""
        positions = truth.positions_ned_m
        gaps = np.linalg.norm(positions[:, None] - positions, axis=2)
        grounded = positions[:, 2] > -AIRBORNE_M
        gaps[np.outer(grounded, grounded) | np.eye(len(gaps), dtype=np.bool_)] = math.inf
        self._honest_gap_m = gaps[honest][:, honest].min(initial=self._honest_gap_m)
        self._hacked_gap_m = gaps[honest][:, ~honest].min(initial=self._hacked_gap_m)
        self._collided |= gaps < COLLISION_M
        if gaps.min() < self._closest_m:
            self._closest_m = gaps.min()
            pair = np.unravel_index(gaps.argmin(), gaps.shape)
            self._closest = {
                "closest_m": _figure(self._closest_m),
                "closest_ids": [int(drone) + 1 for drone in pair],
                "closest_s": _figure(truth.time_s),
            }

    def _sample_error(self, truth: Truth, honest: NDArray[np.bool_]) -> None:
        def error_m(drones: NDArray[np.bool_]) -> float:
            centroid = truth.positions_ned_m[drones].mean(axis=0)
            return math.dist(centroid, truth.target.position_ned_m)

        honest = honest & ~np.isin(np.arange(len(honest)) + 1, list(truth.excused))
        able = honest & self._able.update(truth)
        if not honest.any():
            # The operator has sent them all somewhere else than the target, such as home.
            self.error_m, self._on_target_s = 0.0, truth.time_s
            return
        # When all are hit, as by a dead link, all count: the flock really is that far off.
        self.error_m = error_m(able if able.any() else honest)
        if truth.time_s >= self._judged_from_s:
            self._max_error_m = max(self._max_error_m, self.error_m)
            self._all_error_m = max(self._all_error_m, error_m(honest))
        if truth.time_s >= self._scenario.duration_s - _SETTLED_S:
            self._settled_sum_m += self.error_m
            self._settled_samples += 1
        if self.error_m <= self._range_m or not able.any():
            self._on_target_s = truth.time_s
        self._longest_off_s = max(self._longest_off_s, truth.time_s - self._on_target_s)

    def summary(self) -> dict[str, Any]:
        """None stands for a figure that does not apply, or a detection that never came."""
        detected = self._cast.spawners.any() and not self._fooled.any()
        return {
            "collision": bool(self._collided.any()),
            "collided": (np.argwhere(np.triu(self._collided)) + 1).tolist(),
            **self._closest,
            "max_error_m": _figure(self._max_error_m),
            "max_error_all_m": _figure(self._all_error_m),
            "off_target_s": _figure(self._longest_off_s),
            "settled_error_m": _figure(self._settled_sum_m / (self._settled_samples or math.nan)),
            "honest_gap_m": _figure(self._honest_gap_m),
            "hacked_gap_m": _figure(self._hacked_gap_m),
            "honest_held": int((self._held & ~self._cast.hacked).sum()),
            "detection_s": _figure(self._detection_s) if detected else None,
            "relapses": self._relapses,
            "ghosts_trusted": int(self._trusted_ghosts.sum()),
            "wrongly_rejected": self._wrong_rejections / self._pair_rounds
            if self._pair_rounds
            else None,
        }


def _figure(value: float) -> float | None:
    return round(float(value), 3) if math.isfinite(value) else None
