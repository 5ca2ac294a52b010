"""One honest drone of an encounter: the flight code's own lookout and steering, on an airframe."""

import math
from collections import Counter
from typing import NamedTuple

from onboard.base.geo import ZERO, Motion, Vector, level, moved, towards
from onboard.control.aim import Course
from onboard.control.bulletin import Bulletin
from onboard.control.hearsay import supposed_founder
from onboard.control.lookout import Lookout, Traffic
from onboard.control.steering import Steering
from onboard.flight.response import RESPONSE_S
from onboard.flight.situation import Situation
from onboard.flight.vehicle import VehicleState
from onboard.link.extension import Kind
from onboard.link.idset import NOBODY
from onboard.link.records.condition import Condition
from onboard.link.records.status import State
from onboard.link.track import Track
from onboard.settings import VehicleSettings
from onboard.swarm.surroundings import Surroundings
from sitl.scenario.vehicles import VehicleScenario
from sitl.studies.guard.draw import Encounter, Trouble
from sitl.world.dynamics import Airframe

_NO_TROUBLE = Trouble("hold", math.inf)
_VEHICLE = VehicleScenario(max_speed_mps=16)
_FLYING = VehicleState()
_WELL, _CUT_OFF = Condition(), Condition(cut_off=True)
# The flight's health checks hold a drone this long after they find that its flock is lost.
_SWARM_LOST_S = 1.0
# With its process dead, PX4 flies on for COM_OF_LOSS_T, and then brakes at MPC_ACC_HOR.
_OFFBOARD_LOSS_S, _PX4_BRAKING_MPS2 = 1.0, 3.0


class Packet(NamedTuple):
    sender: int
    clock_s: float
    motion: Motion
    condition: Condition
    paces: list[bytes]
    """The bodies of its PACE records."""


def clock_lead_s(identity: int) -> float:
    """No two drones share a clock."""
    return 100.0 + 17.3 * identity


class Drone:
    def __init__(
        self,
        encounter: Encounter,
        settings: VehicleSettings,
        start: Motion,
        steering: type[Steering] = Steering,
    ) -> None:
        self.id = settings.system_id
        self.airframe = Airframe(start.position_ned_m, _VEHICLE)
        self.airframe.trim(encounter.wind_mps, encounter.velocity_mps)
        self.trouble = encounter.troubles.get(self.id, _NO_TROUBLE)
        self.steering = steering(settings, start.velocity_ned_mps)
        self._encounter, self._settings = encounter, settings
        self._lookout = Lookout(settings, Counter())
        self._bulletin = Bulletin(settings)
        self._setpoint = start.velocity_ned_mps
        others = frozenset(range(1, encounter.drones + 1)) - {self.id}
        self._peers = {k: supposed_founder(k) for k in others}
        for peer in self._peers.values():
            peer.heard = True
        self._paces: list[tuple[int, bytes]] = []
        records = {int(Kind.PACE): self._paces}
        self._around = Surroundings(
            {}, {}, others, others, NOBODY, (), True, False, None, None, (), records
        )._replace(peers=self._peers)

    @property
    def motion(self) -> Motion:
        return Motion(self.airframe.position_ned_m, self.airframe.velocity_ned_mps)

    def has(self, time_s: float, *kinds: str) -> bool:
        return self.trouble.at_s <= time_s < self.trouble.until_s and self.trouble.kind in kinds

    def hear(self, time_s: float, packet: Packet) -> None:
        peer = self._peers[packet.sender]
        if peer.track is None or packet.clock_s > peer.track.clock_s:
            peer.track, peer.condition = (
                Track(time_s, packet.clock_s, *packet.motion),
                packet.condition,
            )
            for body in packet.paces:
                self._paces.append((packet.sender, body))

    def look(self, time_s: float) -> tuple[Situation, Traffic]:
        lead_s = clock_lead_s(self.id)
        now = Situation(time_s, time_s, _FLYING, self.motion, self._around, True, False, lead_s)
        traffic = self._lookout.look(now)
        self._paces.clear()
        return now, traffic

    def step(self, time_s: float) -> Packet | None:
        """One round. Returns what it sends."""
        round_s = 1 / self._settings.rate_hz
        if self.has(time_s, "process"):
            self._let_px4_fly(time_s, round_s)
            return None
        now, traffic = self.look(time_s)
        unheard_s = self._unheard_for_s(time_s)
        alone_s = time_s - max(each.heard_s for each in (*traffic.aircraft, *traffic.vanished))
        alone = all(each.silent for each in traffic.aircraft)
        condition = _CUT_OFF if alone or unheard_s >= 0 else _WELL
        lost_s = max(unheard_s, alone_s - self._settings.link.timing.silence_s)
        held = self.has(time_s, "hold") or lost_s > _SWARM_LOST_S
        goal = Motion(self._encounter.goal(time_s)[0], self._encounter.goal(time_s + RESPONSE_S)[1])
        state = State.HOLDING if held else State.FLOCKING
        course = Course(state, goal, False, self._settings.fence)
        self._setpoint = self.steering.setpoint(now, course, traffic, condition) or ZERO
        self.airframe.advance(self._setpoint, round_s)
        records = self._bulletin.own_pace(time_s, self.steering.voter.report, traffic)
        if self.has(time_s, "radio", "mute"):
            return None
        assert now.own
        clock_s = time_s + now.clock_lead_s
        return Packet(self.id, clock_s, now.own, condition, [item[2:] for item in records])

    def _unheard_for_s(self, time_s: float) -> float:
        """Since the neighbours' reports began to leave it out."""
        if not self.has(time_s, "mute"):
            return -math.inf
        told_s = self._settings.link.timing.silence_s + 2 * self._encounter.delay_s
        return time_s - self.trouble.at_s - told_s

    def _let_px4_fly(self, time_s: float, round_s: float) -> None:
        change: Vector = ZERO
        if time_s - self.trouble.at_s > _OFFBOARD_LOSS_S:
            slower = towards(level(self._setpoint), ZERO, _PX4_BRAKING_MPS2 * round_s)
            change, self._setpoint = moved(slower, self._setpoint, -1), slower
        self.airframe.advance(self._setpoint, round_s, moved(ZERO, change, 1 / round_s))
