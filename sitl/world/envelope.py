"""What a scenario asks of its vehicles that the model cannot do, or was never checked for."""

from collections.abc import Iterator

from sitl.scenario import Scenario
from sitl.scenario.vehicles import CLIMB_MAX_MPS, DESCENT_MAX_MPS
from sitl.world.dynamics import MOST_HORIZONTAL_MPS2

_CHECKED_MPS = 15.0
# A gust of twice its root mean square comes about once a minute.
_GUSTS = 2


def beyond_the_model(scenario: Scenario) -> Iterator[str]:
    """A sentence for each. The flight is still flown."""
    vehicle, limits, target = scenario.vehicle, scenario.limits, scenario.target
    if vehicle.model == "ideal":
        return
    if limits.speed_mps > vehicle.max_speed_mps:
        yield (
            f"limits.speed_mps is {limits.speed_mps:g}, but the vehicle cuts every setpoint to "
            f"vehicle.max_speed_mps, which is {vehicle.max_speed_mps:g}"
        )
    top_mps = min(limits.speed_mps, vehicle.max_speed_mps)
    if top_mps > _CHECKED_MPS:
        yield (
            f"limits.speed_mps is {limits.speed_mps:g}, and the modelled vehicle has been checked "
            f"against PX4 only up to {_CHECKED_MPS:g} m/s"
        )
    if limits.climb_mps > DESCENT_MAX_MPS:
        yield (
            f"limits.climb_mps is {limits.climb_mps:g}, but the vehicle descends at "
            f"{DESCENT_MAX_MPS:g} m/s and climbs at {CLIMB_MAX_MPS:g} m/s at most"
        )
    wind_mps = scenario.wind.speed_mps + _GUSTS * scenario.wind.gust_mps
    if vehicle.drag_per_s * (top_mps + wind_mps) > MOST_HORIZONTAL_MPS2:
        yield (
            f"{top_mps:g} m/s into a wind of up to {wind_mps:g} m/s is more than the vehicle's top "
            f"airspeed, which vehicle.drag_per_s puts at "
            f"{MOST_HORIZONTAL_MPS2 / vehicle.drag_per_s:.1f} m/s"
        )
    turning_mps2 = target.speed_mps**2 / target.radius_m
    if target.path == "circle" and turning_mps2 > MOST_HORIZONTAL_MPS2:
        yield (
            f"the target's circle takes {turning_mps2:.1f} m/s², and the vehicle's tilt gives "
            f"{MOST_HORIZONTAL_MPS2:.1f} m/s² at most"
        )
