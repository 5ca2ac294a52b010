"""Tells the ground station why this drone is not flying, and what will start it."""

from collections.abc import Sequence

from onboard.base.release import VERSION
from onboard.host.preflight import Result
from onboard.link.cadence import Every
from onboard.link.records.readiness import Problem, Readiness, Start, encode_readiness
from onboard.link.records.release import encode_release
from onboard.settings import VehicleSettings

_STARTS = {
    ("operator", True): Start.OPERATOR,
    ("operator", False): Start.OPERATOR_IN_AIR,
    ("auto", True): Start.AUTO,
    ("auto", False): Start.AUTO_IN_AIR,
}
"""By `mission.start` and `mission.takeoff`."""


class Announcer:
    def __init__(
        self, settings: VehicleSettings, operator_key: bytes | None, *, flies: bool
    ) -> None:
        mission = settings.mission
        start = _STARTS.get((mission.start, mission.takeoff), Start.PILOT)
        self._start = start if flies else Start.NOTHING
        self._cadence = Every(2 * settings.link.timing.status_s, 1 / settings.rate_hz)
        self._operator_key = operator_key or b""
        self._sent = 0
        self._was_ready = False

    def records(self, time_s: float, results: Sequence[Result]) -> list[bytes]:
        blocking = [result for result in results if result.blocks]
        # A change between ready and not goes out at once: the operator may be about to launch.
        if not results or not (self._cadence.due(time_s) or self._was_ready == bool(blocking)):
            return []
        # Only so many fit, and what needs a person matters most.
        blocking.sort(key=lambda result: result.verdict != "fix")
        problems = tuple(
            Problem(check, "fix" if verdict == "fix" else "wait", message)
            for check, verdict, message in blocking
        )
        self._sent, self._was_ready = self._sent + 1, not blocking
        readiness = Readiness(self._start, problems, self._operator_key)
        return [encode_readiness(readiness, self._sent - 1), encode_release(VERSION)]
