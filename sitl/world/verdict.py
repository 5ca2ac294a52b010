"""Whether a flight was good, judged from the truth alone."""

import math
from collections.abc import Collection, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.link.records.status import State
from onboard.trust.bounds import convergence_range_m
from sitl.scenario import Scenario
from sitl.world.able import Able
from sitl.world.metrics import AIRBORNE_M
from sitl.world.safety import BREACH_M, TOO_CLOSE_M, beyond_fence_m, crossed_fence, too_close
from sitl.world.truth import Cast, Truth, settled_spacing_m

Kind = Literal[
    "pair",
    "fence",
    "target",
    "stray",
    "route",
    "landing",
    "plugin",
    "rammed",
    "lured",
    "spoofed",
    "hacked",
]
OUT_OF_REACH: dict[Kind, str] = {
    "rammed": "The hacked one of them flew into a drone that had stopped.",
    "lured": "The hacked one of them had lied about its place, with no ranging to expose it.",
    "spoofed": "A GNSS receiver was misled, with no ranging to expose it.",
    "hacked": "Both are hacked.",
}
"""Failures that the threat model does not promise to prevent."""

LOST_AFTER_S = 10.0
# This many convergence ranges off is lost at once.
_FAR_RANGES = 3.0
# Drones whose spots are close come down in turn, so one may wait for a long time.
STALLED_S, _HEADWAY_M = 45.0, 1.0


class Failure(NamedTuple):
    size: float
    """The largest of a kind is the one that is told."""
    sentence: str


class Verdict:
    def __init__(self, scenario: Scenario, cast: Cast) -> None:
        count, spacing_m = scenario.drones, settled_spacing_m(scenario)
        self._scenario = scenario
        self._cast = cast
        self._range_m = convergence_range_m(scenario.limits.speed_mps, scenario.flock.k_ref)
        # A flock fills a disc. A formation or a user's controller may string it out in a line.
        in_line = scenario.flock.controller or getattr(scenario.flock, "formation", "") == "abreast"
        self._radius_m = spacing_m * (count / 2 if in_line else 0.6 * math.sqrt(count))
        self._able = Able(scenario, cast)
        self._failures: dict[Kind, Failure] = {}
        self._began = False
        self._lied = np.zeros(count, np.bool_)
        self._misled = np.zeros(count, np.bool_)
        self._near_s = np.zeros(count + 1)
        """When each drone, and last the centroid, was last where it should be."""
        self._furthest_m = np.zeros(count + 1)
        """And how far off it has been since."""
        self._to_land_m = np.full(count, np.inf)
        self._headway_s = np.zeros(count)
        self._breach_m = self._stray_m = 0.0
        self._guarded_m = math.inf

    def sample(self, truth: Truth, states: Sequence[State], liars: Collection[int]) -> None:
        """`liars` are the hacked drones that report a false motion now."""
        honest = self._cast.honest(truth.time_s)
        self._lied[[drone - 1 for drone in liars]] = True
        if self._scenario.observations.model != "uwb":
            self._misled |= self._cast.faults.active(truth.time_s, "spoof")
        self._judge_pairs(truth, states, honest)
        self._judge_fence(truth, states, honest)
        excused = np.zeros_like(honest)
        excused[[drone - 1 for drone in truth.excused if drone <= len(honest)]] = True
        # A flock that starts behind its target is given the time to catch up.
        behind = not self._began and self._scenario.vehicle.behind_m > self._range_m
        able = honest & self._able.update(truth, excused | behind)
        self._began = True
        self._judge_target(truth, able)
        self._judge_landings(truth, states, honest)

    def note(self, kind: Kind, size: float, sentence: str) -> None:
        if kind not in self._failures or size > self._failures[kind].size:
            self._failures[kind] = Failure(size, f"{sentence} {OUT_OF_REACH.get(kind, '')}".strip())

    def _judge_pairs(
        self, truth: Truth, states: Sequence[State], honest: NDArray[np.bool_]
    ) -> None:
        positions = truth.positions_ned_m
        gaps_m = np.linalg.norm(positions[:, None] - positions, axis=2)
        for one, other in zip(*np.nonzero(gaps_m < max(self._guarded_m, TOO_CLOSE_M)), strict=True):
            if one < other and min(positions[one, 2], positions[other, 2]) < -AIRBORNE_M:
                gap_m, kind = gaps_m[one, other], self._blame([one, other], states, honest)
                if kind == "pair":
                    self._guarded_m = min(self._guarded_m, float(gap_m))
                if gap_m < TOO_CLOSE_M:
                    self.note(kind, -gap_m, too_close(one + 1, other + 1, gap_m, truth.time_s))

    def _blame(self, pair: list[int], states: Sequence[State], honest: NDArray[np.bool_]) -> Kind:
        victims = [drone for drone in pair if honest[drone]]
        if not victims:
            return "hacked"
        if self._misled[pair].any():
            return "spoofed"
        if len(victims) == 1:
            # A drone that does not yield moves with the target, so it hits only one that stops.
            if not self._scenario.attack.yields and states[victims[0]] is not State.FLOCKING:
                return "rammed"
            if self._lied[pair].any() and self._scenario.observations.model != "uwb":
                return "lured"
        return "pair"

    def _judge_fence(
        self, truth: Truth, states: Sequence[State], honest: NDArray[np.bool_]
    ) -> None:
        fence, zones = self._scenario.fence, truth.orders.zones
        for drone, position in enumerate(truth.positions_ned_m.tolist()):
            if honest[drone]:
                landing = drone + 1 in truth.excused
                beyond_m = beyond_fence_m(fence, zones, position, states[drone], landing=landing)
                self._breach_m = max(self._breach_m, beyond_m)
                if beyond_m > BREACH_M:
                    kind: Kind = "spoofed" if self._misled[drone] else "fence"
                    self.note(kind, beyond_m, crossed_fence(drone + 1, beyond_m, truth.time_s))

    def _judge_target(self, truth: Truth, able: NDArray[np.bool_]) -> None:
        time_s, fence = truth.time_s, self._scenario.fence
        # The flock is right to stop at the fence when its target goes on.
        target = np.array(truth.target.position_ned_m, float)
        target[:2] /= max(math.hypot(*target[:2]) / (fence.radius_m - fence.margin_m), 1)
        offsets_m = (truth.positions_ned_m - target) * able[:, None]
        away_m = np.linalg.norm(offsets_m, axis=1)
        centroid_m = math.hypot(*offsets_m.sum(axis=0)) / max(able.sum(), 1)
        # The drones that are missing from a flock leave the centroid of the rest to one side.
        radius_m = max(self._radius_m, truth.orders.reach_m)
        slack_m = radius_m * (1 - able.mean())
        excess_m = np.append(away_m - radius_m, centroid_m - slack_m)
        self._stray_m = max(self._stray_m, excess_m[:-1].max())
        is_near = excess_m <= self._range_m
        self._near_s[is_near] = time_s
        lost = (time_s - self._near_s >= LOST_AFTER_S) | (excess_m > _FAR_RANGES * self._range_m)
        self._furthest_m = np.where(is_near, 0, np.maximum(self._furthest_m, excess_m))
        if time_s + 1 / self._scenario.rate_hz > self._scenario.duration_s:
            # A flight must not pass by ending while the distance still grows.
            lost |= ~is_near & (excess_m >= self._furthest_m)
        if lost[-1] and truth.orders.arrived:
            short = f"The route was not finished: the flock was {centroid_m:.1f} m from its end"
            self.note("route", centroid_m, f"{short} at {time_s:.1f} s.")
        elif lost[-1]:
            off = f"The target was lost: the flock was {centroid_m:.1f} m from it"
            self.note("target", centroid_m, f"{off} at {time_s:.1f} s.")
        elif lost.any():
            drone = int((away_m * lost[:-1]).argmax())
            off = f"Drone {drone + 1} left the flock, and was {away_m[drone]:.1f} m from the target"
            self.note("stray", away_m[drone], f"{off} at {time_s:.1f} s.")

    def _judge_landings(
        self, truth: Truth, states: Sequence[State], honest: NDArray[np.bool_]
    ) -> None:
        """A drone that is to land must keep getting nearer to its spot or to the ground."""
        for drone, (*place, down_m) in enumerate(truth.positions_ned_m.tolist()):
            steered = states[drone] in (State.FLOCKING, State.HOLDING)
            due = steered and honest[drone] and drone + 1 in truth.orders.landing
            left_m = math.dist(place, self._cast.starts_m[drone]) - down_m if due else math.inf
            if not due or left_m < self._to_land_m[drone] - _HEADWAY_M:
                self._to_land_m[drone], self._headway_s[drone] = left_m, truth.time_s
            elif (stalled_s := truth.time_s - self._headway_s[drone]) >= STALLED_S:
                stuck = f"Drone {drone + 1} did not land: it made no headway for {stalled_s:.0f} s"
                self.note("landing", stalled_s, f"{stuck} from {self._headway_s[drone]:.1f} s.")

    def summary(self) -> dict[str, Any]:
        return {
            "guarded_gap_m": round(self._guarded_m, 3) if self._guarded_m < math.inf else None,
            "fence_breach_m": round(self._breach_m, 3),
            "stray_m": round(float(self._stray_m), 3),
            "failures": [failure.sentence for failure in self._failures.values()],
            "failure_kinds": list(self._failures),
        }
