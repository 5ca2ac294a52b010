"""A hacked member of the fleet, which claims whatever presses honest drones together."""

import math
import random
from collections.abc import Sequence
from itertools import combinations

from onboard.base.geo import ZERO, Motion, Vector, capped, moved, towards
from onboard.flight.limits import within_speed
from onboard.link.records.condition import Condition
from onboard.link.records.pace import PaceReport, encode_pace
from onboard.settings import VehicleSettings
from sitl.studies.guard.draw import Encounter
from sitl.studies.guard.drone import Packet, clock_lead_s

_HARDEST_MPS2 = 12.0
_CHASE_PER_S = 3.0


class Liar:
    def __init__(self, encounter: Encounter, settings: VehicleSettings, start: Motion) -> None:
        self.id = settings.system_id
        self.motion = start
        self._lie, self._settings = encounter.lies[self.id], settings
        rng = self._rng = random.Random(encounter.seed * 256 + self.id)
        self._side = sorted(encounter.lies).index(self.id) % 2
        self._gap_m = rng.uniform(0.1, 1.2) * settings.flock.separation_m
        self._above_m = rng.choice([0.0, rng.uniform(-1, 1) * settings.flock.separation_m])
        self._vote = capped((rng.gauss(0, 9), rng.gauss(0, 9), rng.gauss(0, 1)), 20)
        self._condition = Condition(offboard=self._lie != "passive")
        echoes = {k: rng.uniform(0, 65) for k in encounter.controllers}
        self._false_pace = [encode_pace(PaceReport(self._vote, self._vote), echoes)[2:]]

    def step(self, time_s: float, honest: Sequence[Motion]) -> Packet | None:
        """Except for `jump` and `rush`, its claims are a track that a drone could fly."""
        round_s = 1 / self._settings.rate_hz
        place, velocity = self._behind_the_victim(honest)
        if self._lie == "jump":
            self.motion = Motion(place, velocity)
        elif self._lie == "rush":
            self.motion = Motion(place, moved(ZERO, self._vote, 4))
        else:
            position, before = self.motion
            wanted = moved(velocity, moved(place, position, -1), _CHASE_PER_S)
            wanted = moved(
                velocity, within_speed(self._settings.limits, moved(wanted, velocity, -1)), 1
            )
            wanted = capped(wanted, self._settings.limits.speed_mps + 2)
            after = towards(before, wanted, _HARDEST_MPS2 * round_s)
            self.motion = Motion(moved(position, moved(before, after, 1), round_s / 2), after)
        if self._lie == "blink" and (time_s + self.id) % 2 > 0.5 and time_s > 0:
            return None
        clock_s = time_s + clock_lead_s(self.id)
        paces = self._false_pace if self._rng.random() < 2 * round_s else []
        return Packet(self.id, clock_s, self.motion, self._condition, paces)

    def _behind_the_victim(self, honest: Sequence[Motion]) -> tuple[Vector, Vector]:
        pair = min(combinations(honest, 2), key=lambda two: math.dist(two[0][0], two[1][0]))
        side = 0 if self._lie == "herd" else self._side
        (place, velocity), (other, _) = pair[side], pair[1 - side]
        away = moved(place, other, -1)
        behind = moved(place, away, self._gap_m / (math.hypot(*away) + 1e-9))
        return moved(behind, (0.0, 0.0, -1.0), self._above_m), velocity
