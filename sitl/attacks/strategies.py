"""When ghosts appear, under which identities, and where they claim to be."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from onboard.base.geo import ZERO, Motion
from sitl.scenario import LAST_GHOST_ID, Scenario
from sitl.world.truth import Truth

_CHURN_S = 1.0
_HERDING_MPS = 2.0
# Further ghosts on one drone fan out to either side by this much.
_FAN_RAD = 0.35
_WALL_HEIGHTS_M = (0.0, -2.0, 2.0)
_WALL_GAP_M = 3.0
_WALL_AHEAD_M = 6.0


class Strategy:
    def __init__(self, scenario: Scenario) -> None:
        self._attack = scenario.attack
        self._count = scenario.attack.spawners * scenario.attack.ghosts_each
        self._spare_ids = range(scenario.drones + 1, LAST_GHOST_ID + 1)
        self._forward = cmath.exp(1j * math.radians(scenario.target.heading_deg))
        self._walls = 0
        self._wall: tuple[complex, complex] | None = None

    def is_active(self, time_s: float) -> bool:
        attack = self._attack
        since_s = time_s - attack.start_s
        resting = since_s % (attack.burst_s + attack.rest_s) >= attack.burst_s
        return since_s >= 0 and not (attack.strategy == "blink" and resting)

    def ghosts(self, truth: Truth, honest: NDArray[np.bool_]) -> dict[int, Motion]:
        """Each ghost's claim, by system id. Ghost `k` belongs to spawner `k % spawners`."""
        if not self.is_active(truth.time_s):
            return {}
        heading = complex(*truth.target.velocity_ned_mps[:2])
        self._forward = heading / abs(heading) if heading else self._forward
        if self._attack.strategy == "wall":
            claims, generation = self._wall_ahead(truth, honest), self._walls
        else:
            churning = self._attack.strategy == "churn"
            claims = self._herd(truth, honest)
            generation = int((truth.time_s - self._attack.start_s) / _CHURN_S) * churning
        first, spare = generation * self._count, self._spare_ids
        return {spare[(first + k) % len(spare)]: claim for k, claim in enumerate(claims)}

    def _herd(self, truth: Truth, honest: NDArray[np.bool_]) -> list[Motion]:
        """Shadow each honest drone on the target's side, as if about to fly into it."""
        positions = truth.positions_ned_m[honest].tolist()
        velocities = truth.velocities_ned_mps[honest].tolist()
        centre = sum(complex(*position[:2]) for position in positions) / len(positions)
        away = centre - complex(*truth.target.position_ned_m[:2]) - 3 * self._forward
        away = away / abs(away) if away else -self._forward
        claims = []
        for k in range(self._count):
            rank, victim = divmod(k, len(positions))
            fan = _FAN_RAD * ((rank + 1) // 2 % 4) * (-1) ** rank
            offset = -away * cmath.rect(self._attack.standoff_m, fan)
            place = complex(*positions[victim][:2]) + offset
            velocity = complex(*velocities[victim][:2]) + _HERDING_MPS * away
            position = (place.real, place.imag, positions[victim][2])
            claims.append(Motion(position, (velocity.real, velocity.imag, 0.0)))
        return claims

    def _wall_ahead(self, truth: Truth, honest: NDArray[np.bool_]) -> list[Motion]:
        """Stand across the path. Once the flock is through, a new wall goes up ahead of it."""
        places = truth.positions_ned_m[honest] @ np.array([1, 1j, 0])
        if self._wall is None or ((places - self._wall[0]) / self._wall[1]).real.min() > 0:
            lead_m = ((places - places.mean()) / self._forward).real.max() + _WALL_AHEAD_M
            self._walls += self._wall is not None
            self._wall = (complex(places.mean() + lead_m * self._forward), self._forward)
        centre, forward = self._wall
        columns = math.ceil(self._count / len(_WALL_HEIGHTS_M))
        claims = []
        for k in range(self._count):
            row, column = divmod(k, columns)
            place = centre + 1j * forward * _WALL_GAP_M * (column - (columns - 1) / 2)
            down_m = truth.target.position_ned_m[2] + _WALL_HEIGHTS_M[row]
            claims.append(Motion((place.real, place.imag, down_m), ZERO))
        return claims
