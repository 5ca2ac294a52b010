"""A controller that flies the flock in a ring around its target."""

import cmath
import math

import crowdvet

GAP_M = 10.0  # between neighbours, along the ring; well over flock.separation_m
GAIN = 0.6  # m/s for each metre that a drone is out of place


class Ring(crowdvet.Controller):
    """Each drone steers for the point midway between the two that are next to it."""

    def velocity(self, view: crowdvet.View) -> tuple[float, float, float]:
        def from_target(body: crowdvet.Body) -> complex:
            """North and east as one complex number, whose phase is the bearing."""
            return complex(*body.position_ned_m[:2]) - complex(*view.target.position_ned_m[:2])

        own = from_target(view.own)
        bearing = cmath.phase(own)
        # How far round the ring each neighbour is, clockwise from this drone.
        turns = [(cmath.phase(from_target(each)) - bearing) % math.tau for each in view.neighbours]
        if turns:
            gap_ahead, gap_behind = min(turns), math.tau - max(turns)
            bearing += (gap_ahead - gap_behind) / 4  # half way there, since they move too

        # Newcomers count as one, or ghosts that fooled the radio could stretch the ring at will.
        drones = 1 + len(view.neighbours) - len(view.newcomers) + bool(view.newcomers)
        radius_m = GAP_M * drones / math.tau
        error_m = cmath.rect(radius_m, bearing) - own
        error_down_m = view.target.position_ned_m[2] - view.own.position_ned_m[2]
        north, east, down = view.target.velocity_ned_mps
        return north + GAIN * error_m.real, east + GAIN * error_m.imag, down + GAIN * error_down_m
