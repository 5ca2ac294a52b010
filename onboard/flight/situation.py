"""What the flying half of a round knows."""

from typing import NamedTuple

from onboard.base.geo import Motion
from onboard.flight.vehicle import VehicleState
from onboard.swarm.surroundings import Surroundings


class Situation(NamedTuple):
    time_s: float
    unix_s: float
    vehicle: VehicleState
    own: Motion | None
    """This drone's own motion, or None while it has no position that it can believe."""
    around: Surroundings
    cleared: bool
    """The preflight checks have passed."""
    stop: bool
    """The process has been told to end."""
    clock_lead_s: float = 0.0
    """The clock in this drone's position messages, less `time_s`."""
    delay_s: float = 0.0
    """How long the neighbours' packets take."""
