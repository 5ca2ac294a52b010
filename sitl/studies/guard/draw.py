"""Draws one encounter: a flock, its weather and link, and what goes wrong."""

import cmath
import math
import random
from typing import Literal, NamedTuple

from onboard.base.geo import Motion
from onboard.settings.flight import SPACING_FOR
from sitl.studies.guard.controllers import HOSTILE

DURATION_S = 6.0
HEIGHT_M = 30.0
# What a route's trajectory asks for at most.
_ROUTE_MPS2 = 0.7

Lie = Literal["squeeze", "herd", "jump", "blink", "passive", "rush"]
Mishap = Literal["radio", "deaf", "mute", "process", "hold"]
_LIES: tuple[Lie, ...] = ("squeeze", "herd", "jump", "blink", "passive", "rush")
_MISHAPS: tuple[Mishap, ...] = ("radio", "deaf", "mute", "process", "hold")


class Trouble(NamedTuple):
    kind: Mishap
    at_s: float
    until_s: float = math.inf


class Encounter(NamedTuple):
    seed: int
    drones: int
    lies: dict[int, Lie]
    """By the liar's id."""
    controllers: dict[int, str | None]
    """By the id of each honest drone. None is Reynolds's law."""
    spacing: dict[str, float]
    rate_hz: int
    velocity_mps: complex
    """The goal's, at the start: north + east·j."""
    acceleration_mps2: complex
    speed_limit_mps: float
    delay_s: float
    jitter_s: float
    loss: float
    wind_mps: complex
    gust_mps: float
    event: str
    troubles: dict[int, Trouble]

    def goal(self, time_s: float) -> Motion:
        velocity = self.velocity_mps + self.acceleration_mps2 * time_s
        place = (self.velocity_mps + velocity) / 2 * time_s
        return Motion((place.real, place.imag, -HEIGHT_M), (velocity.real, velocity.imag, 0.0))


def draw(seed: int) -> Encounter:
    rng = random.Random(seed)

    def direction() -> complex:
        return cmath.rect(1, rng.uniform(0, math.tau))

    # Two drones meet in the same way in any flock, so small ones, which cost less, come oftener.
    drones = min(int(2 * 7 ** rng.random() ** 2), 13)
    ids = rng.sample(range(1, drones + 1), drones)
    liars = rng.choice([0, drones // 3, drones // 3])
    honest = ids[liars:]
    common = rng.choice([None, *HOSTILE])
    mixed = rng.random() < 0.3
    speed_mps = rng.choice([0.0, 2.0, rng.uniform(0, 12), rng.uniform(0, 12), 12.0])
    velocity = speed_mps * direction()
    acceleration = rng.choice([0, _ROUTE_MPS2]) * direction()
    if abs(velocity + acceleration * DURATION_S) > 12:
        acceleration = -velocity / 12 * _ROUTE_MPS2
    fastest_mps = max(speed_mps, abs(velocity + acceleration * DURATION_S))
    delay_s = rng.choice([0.0, rng.uniform(0, 0.6), 0.6])
    jitter_s = rng.choice([0.0, min(0.1, delay_s)])

    event = rng.choice(["none", "none", "hold all", "link", *_MISHAPS])
    at_s = rng.uniform(0.0, 1.5)
    until_s = at_s + rng.choice([rng.uniform(0.3, 3), math.inf])
    troubles = {}
    if event == "process":
        # PX4 flies on by a dead process's last setpoint, which nothing can take back.
        common, mixed = None, False
    if event == "hold all":
        # The command reaches each drone at a time of its own.
        troubles = {k: Trouble("hold", at_s + rng.uniform(0, 0.5)) for k in honest}
    elif event == "link":
        troubles = dict.fromkeys(ids, Trouble("radio", at_s, until_s))
    elif event != "none":
        kind = next(each for each in _MISHAPS if each == event)
        troubles = {honest[0]: Trouble(kind, at_s, math.inf if kind == "process" else until_s)}
    return Encounter(
        seed,
        drones,
        {k: rng.choice(_LIES) for k in ids[:liars]},
        {k: rng.choice([None, *HOSTILE]) if mixed else common for k in honest},
        SPACING_FOR[rng.choice(["rtk", "rtk", "gnss"])],
        20 if rng.random() < 0.1 else 10,
        velocity,
        acceleration,
        max(fastest_mps / 0.75, 3.0),
        delay_s - jitter_s,
        jitter_s,
        rng.choice([0.0, 0.1, rng.uniform(0, 0.3)]),
        rng.uniform(0, 8) * direction(),
        rng.choice([0.0, 1.0, 2.0]),
        event,
        troubles,
    )
