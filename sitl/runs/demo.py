"""The same attack on two fleets at once, one defended and one not, as a source for the page."""

import time
from typing import Any, Literal

from ground_station.assessment.fleet import Fleet
from ground_station.source import Control
from ground_station.state import Json
from ground_station.station import Station, StationKeys
from ground_station.views.timeline import error_series
from sitl.runs.simulation import Simulation
from sitl.scenario import Defence, Scenario

# A slow computer plays slowly instead of rushing to catch up.
_MOST_OWED_S = 0.5


class _Run:
    """A simulated fleet and the station that hears it."""

    def __init__(self, scenario: Scenario, seed: int, defence: Defence) -> None:
        self.simulation = Simulation(scenario, seed, defence, unix_s=time.time())
        keys = StationKeys(self.simulation.fleet_key, self.simulation.operator_key)
        self.station = Station(frozenset(range(1, scenario.drones + 1)), keys)
        self.start_s = self.simulation.time_s
        self._uplink: list[bytes] = []

    def step(self) -> None:
        simulation = self.simulation
        heard = simulation.step(self._uplink)
        time_s = simulation.time_s - self.start_s
        self._uplink = self.station.step(time_s, simulation.unix_s, heard).to_send

    def abandon_command(self) -> None:
        """Time has stopped for this fleet, so no further answer will come."""
        if self.station.commander:
            self.station.commander.close("no_answer")


class Demo:
    kind: Literal["demo"] = "demo"

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario = scenario
        self._seed = seed
        self._defended = True
        self._runs: dict[bool, _Run] = {}
        self._restarts = 0
        self._restart()

    def _restart(self) -> None:
        for run in self._runs.values():
            run.abandon_command()
        defence = self._scenario.trust.defence
        self._runs = {
            True: _Run(self._scenario, self._seed, "crowd" if defence == "none" else defence),
            False: _Run(self._scenario, self._seed, "none"),
        }
        self._owed_s = 0.0
        self._restarts += 1

    @property
    def _shown(self) -> _Run:
        return self._runs[self._defended]

    @property
    def finished(self) -> bool:
        return self._shown.simulation.finished

    @property
    def fleet(self) -> Fleet:
        return self._shown.station.fleet

    @property
    def station(self) -> Station | None:
        return None if self.finished else self._shown.station

    @property
    def unix_s(self) -> float:
        return self._shown.simulation.unix_s

    def poll(self, elapsed_s: float) -> bool:
        round_s = 1 / self._scenario.rate_hz
        self._owed_s = min(self._owed_s + elapsed_s, max(_MOST_OWED_S, round_s))
        if self.finished or self._owed_s < round_s:
            return False
        self._owed_s -= round_s
        for run in self._runs.values():
            run.step()
            if run.simulation.finished:
                run.abandon_command()
        return self._owed_s >= round_s

    def control(self, request: Control) -> None:
        if request.defended is not None:
            self._defended = request.defended
        if request.seek_s == 0:
            self._restart()

    def controls(self) -> Json:
        other = self._runs[not self._defended].station.fleet
        return {
            "defended": self._defended,
            "run": self._restarts,
            "finished": self.finished,
            "attack_s": self._scenario.attack.start_s - self._shown.start_s,
            "other": error_series(other),
        }

    def summaries(self) -> dict[str, dict[str, Any]]:
        return {
            "defence on": self._runs[True].simulation.summary(),
            "defence off": self._runs[False].simulation.summary(),
        }
