"""From the flight state, the target and the neighbours to one velocity setpoint."""

from onboard.base.geo import ZERO, Motion, Vector, moved
from onboard.flight.limits import inside, limited, within_speed
from onboard.flight.reynolds import reynolds
from onboard.flight.separation import BODY, UNVETTED, Claims, Separation
from onboard.link.status import State
from onboard.settings import FleetSettings, VehicleSettings

# A hold is anchored this far ahead, about where the vehicle will have stopped.
_STOPPING_S = 0.8
_HOLD_GAIN_PER_S = 0.6
# About how long a flock takes to follow a corner in the target's path.
_TURNING_S = 1.5
_HANDING_OVER = (State.PARKING, State.RETURNING, State.LANDING)


def push_bound_m(settings: FleetSettings) -> float:
    """How far one trusted neighbour can move a drone from its place, whatever it claims."""
    flock = settings.flock
    return (flock.max_push_mps + BODY.sustained_mps) / flock.k_ref + BODY.burst_m


def ghost_bound_m(settings: FleetSettings) -> float:
    """The same, for any number of identities that were never vetted."""
    return UNVETTED.sustained_mps / settings.flock.k_ref + UNVETTED.burst_m


class Steering:
    def __init__(self, settings: VehicleSettings) -> None:
        self._settings = settings
        self._round_s = 1 / settings.rate_hz
        self._separation = Separation(settings.system_id, settings.flock, self._round_s)
        self._anchor: Vector | None = None
        self._previous = self._followed = ZERO

    def setpoint(
        self,
        time_s: float,
        state: State,
        own: Motion | None,
        goal: Motion | None,
        claims: Claims,
        *,
        cleared: bool,
        offboard: bool,
    ) -> Vector | None:
        """None means silence, which leaves the vehicle to PX4. `own` is our own motion."""
        if state is State.ENGAGING or (state is State.WAITING and cleared):
            return ZERO
        if not (state in (State.FLOCKING, State.HOLDING) or (state in _HANDING_OVER and offboard)):
            return None
        settings, wanted = self._settings, ZERO
        if own:
            turn = ZERO
            if state is State.FLOCKING and goal:
                wanted, turn = self._flock(own, goal, claims), self._turn(goal)
            else:
                wanted = self._hold(own)
            # The neighbours are about to make the same turn, so it brings nobody closer.
            wanted = moved(within_speed(settings.limits, wanted), turn, -1)
            wanted = self._separation.apply(time_s, wanted, own.velocity_ned_mps, claims)
            wanted = moved(wanted, turn, 1)
        position = own.position_ned_m if own else None
        self._previous = limited(
            settings.limits, settings.fence, position, wanted, self._previous, self._round_s
        )
        return self._previous

    def _flock(self, own: Motion, goal: Motion, claims: Claims) -> Vector:
        self._anchor = None
        return reynolds(
            self._settings.flock,
            moved(goal.position_ned_m, own.position_ned_m, -1),
            goal.velocity_ned_mps,
            own.velocity_ned_mps,
            [motion for key, motion in claims.motions.items() if key in claims.trusted],
        )

    def _turn(self, goal: Motion) -> Vector:
        """The change in the fed-forward velocity that the flock has yet to follow."""
        fed = goal.velocity_ned_mps if self._settings.flock.feed_forward else ZERO
        turn = moved(fed, self._followed, -1)
        self._followed = moved(self._followed, turn, self._round_s / _TURNING_S)
        return turn

    def _hold(self, own: Motion) -> Vector:
        self._followed = ZERO
        if self._anchor is None:
            stop = moved(own.position_ned_m, own.velocity_ned_mps, _STOPPING_S)
            self._anchor = inside(self._settings.fence, stop)
        return moved(ZERO, moved(self._anchor, own.position_ned_m, -1), _HOLD_GAIN_PER_S)
