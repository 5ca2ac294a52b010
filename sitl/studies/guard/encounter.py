"""Flies one encounter, and finds how close two honest drones came."""

import cmath
import heapq
import math
import random
from collections.abc import Iterator
from functools import cache
from itertools import combinations, count
from typing import Literal, NamedTuple

from onboard.base.geo import Motion, moved
from onboard.control.aim import Course
from onboard.control.guard import Limit, Rank
from onboard.control.steering import Steering
from onboard.flight.spacing import MOST_WIDENING, TOLERANCE_M, unseen_m
from onboard.link.records.condition import Condition
from onboard.link.records.pace import PaceReport, encode_pace
from onboard.settings import VehicleSettings
from onboard.settings.flight import FlockSettings
from sitl.studies.guard.draw import DURATION_S, HEIGHT_M, Encounter
from sitl.studies.guard.drone import Drone, Packet, clock_lead_s
from sitl.studies.guard.liar import Liar

Weakness = Literal["none", "forbid", "age"]

DEAD_PROCESS_M = 2.0
"""What is promised of a drone whose process has died, since PX4 then brakes without warning.

A liar can forbid the climb over it. So among liars, that gap is reported and nothing is promised.
"""
_GUST_S, _LOCAL_GUST_SHARE = 3.0, 0.2


class Outcome(NamedTuple):
    closest_m: float
    margin_m: float
    """The least by which any pair kept the promise. It is negative for a violation."""
    time_s: float
    pair: tuple[int, int]
    dead_process_m: float
    """The closest that any came to a drone whose process had died."""


class _OnlyDodges(Steering):
    """A weakened guard, in which a neighbour forbids nothing."""

    def _limits(self, own: Motion, flock: FlockSettings, course: Course) -> Iterator[Limit]:
        return (each for each in super()._limits(own, flock, course) if each.rank is not Rank.BODY)


@cache
def _usual() -> VehicleSettings:
    origin = {"latitude_deg": 0, "longitude_deg": 0, "altitude_m": 0}
    fence = {"radius_m": 5000, "ceiling_m": 120}
    return VehicleSettings.model_validate({"system_id": 1, "origin": origin, "fence": fence})


def _settings(encounter: Encounter, identity: int) -> VehicleSettings:
    usual, controller = _usual(), encounter.controllers.get(identity)
    flock = {**encounter.spacing, "controller": controller, "height_m": HEIGHT_M}
    changes = {
        "system_id": identity,
        "rate_hz": encounter.rate_hz,
        "flock": usual.flock.model_copy(update=flock),
        "limits": usual.limits.model_copy(update={"speed_mps": encounter.speed_limit_mps}),
    }
    return usual.model_copy(update=changes)


def _starts(encounter: Encounter, rng: random.Random) -> list[Motion]:
    """Packed on a lattice, from as tightly as the guard allows to well apart."""
    separation_m = encounter.spacing["separation_m"]
    delay_s = encounter.delay_s + encounter.jitter_s + 1 / encounter.rate_hz
    wider_m = unseen_m(abs(encounter.velocity_mps), delay_s, 1 / encounter.rate_hz) - TOLERANCE_M
    radius_m = min(separation_m + max(wider_m, 0), MOST_WIDENING * separation_m)
    step = cmath.rect(
        radius_m * rng.choice([1.0, 1.3, rng.uniform(1, 3)]), rng.uniform(0, math.tau)
    )
    lattice = [a + b * cmath.rect(1, math.tau / 6) for a in range(-2, 3) for b in range(-2, 3)]
    places = sorted(lattice, key=lambda place: abs(place - 0.3 - 0.1j))[: encounter.drones]
    rng.shuffle(places)
    velocity = encounter.goal(0).velocity_ned_mps
    return [Motion(((z * step).real, (z * step).imag, -HEIGHT_M), velocity) for z in places]


class Flight:
    def __init__(self, encounter: Encounter, weakness: Weakness = "none") -> None:
        self.encounter, self._weakness = encounter, weakness
        self._rng = random.Random(-encounter.seed - 1)
        self._round_s = 1 / encounter.rate_hz
        starts = dict(enumerate(_starts(encounter, self._rng), 1))
        steering = _OnlyDodges if weakness == "forbid" else Steering
        self.drones = [
            Drone(encounter, _settings(encounter, k), starts[k], steering)
            for k in sorted(encounter.controllers)
        ]
        self.liars = [Liar(encounter, _settings(encounter, k), starts[k]) for k in encounter.lies]
        self._air: list[tuple[float, int, Packet]] = []
        self._order = count()
        self._gusts = [self._gust() for _ in range(len(self.drones) + 1)]
        self._fly_in(starts)

    def _fly_in(self, starts: dict[int, Motion]) -> None:
        """The flock has been flying like this for a while, and has measured its link."""
        round_s, encounter = self._round_s, self.encounter
        rounds = math.floor(encounter.delay_s / round_s + 1e-9) + 1
        for number in range(-rounds - 1, 0):
            time_s = number * round_s
            for k, start in starts.items():
                leads_s = {j: clock_lead_s(k) - clock_lead_s(j) + rounds * round_s for j in starts}
                pace = encode_pace(PaceReport(start[1], start[1]), leads_s)[2:]
                motion = Motion(moved(*start, time_s), start.velocity_ned_mps)
                packet = Packet(k, time_s + clock_lead_s(k), motion, Condition(), [pace])
                if number >= -rounds:
                    self._send(time_s + encounter.delay_s, packet)
                    continue
                for drone in self.drones:
                    if drone.id != k:
                        drone.hear(-round_s, self._weakened(packet))
        for drone in self.drones:
            drone.look(-round_s)

    def _weakened(self, packet: Packet) -> Packet:
        """Without echoes, a position's arrival passes for its age."""
        if self._weakness != "age":
            return packet
        return packet._replace(paces=[body[:13] + b"\0" for body in packet.paces])

    def _send(self, arrives_s: float, packet: Packet) -> None:
        heapq.heappush(self._air, (arrives_s, next(self._order), self._weakened(packet)))

    def _gust(self) -> complex:
        return complex(self._rng.gauss(), self._rng.gauss()) / math.sqrt(2)

    def _blow(self) -> None:
        """The gusts of the simulator's weather."""
        encounter, kept = self.encounter, math.exp(-self._round_s / _GUST_S)
        self._gusts = [kept * each + math.sqrt(1 - kept**2) * self._gust() for each in self._gusts]
        common, *local = self._gusts
        for drone, own in zip(self.drones, local, strict=True):
            gust = math.sqrt(1 - _LOCAL_GUST_SHARE) * common + math.sqrt(_LOCAL_GUST_SHARE) * own
            drone.airframe.wind_mps = encounter.wind_mps + encounter.gust_mps * gust

    def step(self, time_s: float) -> None:
        encounter, chance = self.encounter, self._rng.random
        hearers = [drone for drone in self.drones if not drone.has(time_s, "radio", "deaf")]
        while self._air and self._air[0][0] < time_s - 1e-6:
            packet = heapq.heappop(self._air)[2]
            for drone in hearers:
                if drone.id != packet.sender and chance() >= encounter.loss:
                    drone.hear(time_s, packet)
        if encounter.gust_mps:
            self._blow()
        honest = [drone.motion for drone in self.drones] if self.liars else []
        packets = [liar.step(time_s, honest) for liar in self.liars]
        for sent in (*packets, *(drone.step(time_s) for drone in self.drones)):
            if sent:
                self._send(time_s + encounter.delay_s + encounter.jitter_s * chance(), sent)

    def fly(self) -> Outcome:
        promised_m = self.encounter.spacing["separation_m"] - TOLERANCE_M
        dead_m = math.inf
        closest_m, worst = math.inf, (math.inf, 0.0, (0, 0))
        for number in range(round(DURATION_S / self._round_s)):
            time_s = number * self._round_s
            self.step(time_s)
            places = [
                (drone.id, drone.airframe.position_ned_m, drone.has(time_s, "process"))
                for drone in self.drones
            ]
            for (one, here, dead), (other, there, also_dead) in combinations(places, 2):
                gap_m = math.dist(here, there)
                if dead or also_dead:
                    dead_m = min(dead_m, gap_m)
                    if self.liars:
                        continue
                margin_m = gap_m - (DEAD_PROCESS_M if dead or also_dead else promised_m)
                closest_m = min(closest_m, gap_m)
                if margin_m < worst[0]:
                    worst = margin_m, time_s, (one, other)
        return Outcome(closest_m, *worst, dead_m)
