"""What each trouble that a drone reports means to the operator."""

from typing import NamedTuple

from ground_station.assessment.record import Severity
from onboard.link.records.status import Trouble


class Meaning(NamedTuple):
    severity: Severity
    """In flight. On the ground, any trouble is a notice."""
    words: str


TROUBLES = {
    Trouble.NOT_CLEARED: Meaning("notice", "preflight checks not passed"),
    Trouble.AUTOPILOT_LOST: Meaning("critical", "no contact with the autopilot"),
    Trouble.POSITION_STALE: Meaning("critical", "no position"),
    # To the operator, "target lost" means only that the flock has been driven off its target.
    Trouble.TARGET_LOST: Meaning("critical", "the target is silent"),
    Trouble.SWARM_LOST: Meaning("warning", "no vetted neighbour"),
    Trouble.BLIND: Meaning("warning", "no radio measurements, so no vetting"),
    Trouble.LOW_BATTERY: Meaning("warning", "low battery"),
    Trouble.BREACH: Meaning("critical", "outside the fence"),
    Trouble.REJECTED: Meaning("warning", "outvoted by trusted neighbours"),
    Trouble.DUPLICATE_ID: Meaning("warning", "another transmitter uses its id"),
    Trouble.POSITION_BAD: Meaning("critical", "bad position"),
    Trouble.CONTROLLER_FAULT: Meaning("warning", "its flocking controller has failed"),
    Trouble.SETTINGS_DIFFER: Meaning("warning", "settings differ from the fleet's"),
    Trouble.CORNERED: Meaning("critical", "no room to keep clear of everything"),
    Trouble.LINK_LATE: Meaning("notice", "the link is late, so it flies wider or slower"),
    Trouble.TOO_FAST: Meaning("notice", "too fast for the spacing, so it flies wider or slower"),
}
