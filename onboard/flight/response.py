"""The one model of how a vehicle follows its setpoint, and the feedback that makes it true."""

from onboard.base.geo import ZERO, Motion, Vector, level, moved, towards
from onboard.settings.flight import LimitSettings

RESPONSE_S = 0.8
"""The velocity follows the setpoint with this time constant."""

# PX4's own position loop has a gain of 0.95.
_CORRECTION_PER_S = 1.0
_MOST_CORRECTED_M = 2.0
_MOST_BRAKING_MPS2 = 2.5


def stopping_point(motion: Motion) -> Vector:
    """Where the vehicle would come to rest. This point moves at exactly the setpoint."""
    return moved(*motion, RESPONSE_S)


def braking_mps2(limits: LimitSettings) -> float:
    """What the flock's pace may use of the acceleration limit. The guard may use as much again."""
    return min(limits.acceleration_mps2 / 2, _MOST_BRAKING_MPS2)


def followed(motion: Motion, setpoint_ned_mps: Vector, step_s: float) -> Motion:
    """The model, one step later."""
    position, velocity = motion
    share = min(step_s / RESPONSE_S, 1)
    velocity = moved(velocity, moved(setpoint_ned_mps, velocity, -1), share)
    return Motion(moved(position, velocity, step_s), velocity)


class Correction:
    """Pulls the vehicle to where the model has it, against wind, drag and PX4's integrator.

    Without it, each gust would close a gap for good if a false claim forbade the way back.
    """

    def __init__(self, round_s: float) -> None:
        self._round_s = round_s
        self._model: Motion | None = None

    def reset(self) -> None:
        self._model = None

    def velocity(self, own: Motion) -> Vector:
        """What to add to the setpoint. PX4 holds a height well enough by itself."""
        position, velocity = self._model or own
        here = own.position_ned_m
        position = towards(here, (position[0], position[1], here[2]), _MOST_CORRECTED_M)
        self._model = Motion(position, level(velocity))
        return moved(ZERO, moved(position, here, -1), _CORRECTION_PER_S)

    def advance(self, commanded_ned_mps: Vector) -> None:
        """`commanded_ned_mps` is the setpoint that was sent, less the correction."""
        if self._model:
            self._model = followed(self._model, commanded_ned_mps, self._round_s)
