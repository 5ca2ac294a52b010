"""A built fleet at work on loopback: autopilots, real `crowdvet fly` processes and a station."""

import json
import re
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from onboard.base.geo import ZERO, Motion
from onboard.errors import RunError
from onboard.host.interrupts import Interrupts
from onboard.link.records.status import State
from onboard.route.zones import Zones
from sitl.realtime.live import StandInFleet
from sitl.realtime.processes import Children, tail
from sitl.realtime.px4 import Px4Fleet
from sitl.realtime.rehearsal.air import Air
from sitl.realtime.rehearsal.files import BuiltFleet, Wiring, write_station, write_vehicle
from sitl.realtime.rehearsal.radio import RadioFaults
from sitl.realtime.rehearsal.watch import Reports, Tracks
from sitl.realtime.standin import StandIn
from sitl.scenario.vehicles import USUAL
from sitl.world.truth import Truth

_TICK_S = 0.025
_PX4_TOP_MPS = 12.0
_STATION_START_S = 60.0
_COMMAND_S = 150.0
# With -P, a checkout in the working folder cannot stand in for the installed crowdvet.
_CROWDVET = (sys.executable, "-P", "-m", "crowdvet")


class Page(NamedTuple):
    url: str
    port: int


class _StandIns(StandInFleet):
    """Each has the id and the PX4 parameters of its folder."""

    def __init__(self, built: BuiltFleet) -> None:
        self.standins = []
        drones = zip(built.ids, built.spots_ned_m(), built.parameters(), strict=True)
        for system_id, spot, parameters in drones:
            top_mps = parameters.get("MPC_XY_VEL_MAX", _PX4_TOP_MPS)
            vehicle = USUAL.model_copy(update={"max_speed_mps": top_mps})
            self.standins.append(StandIn(system_id, built.site, spot, vehicle))
            self.standins[-1].parameters.update(parameters)
        self.urls = [f"udpout://127.0.0.1:{standin.port}" for standin in self.standins]


class Field:
    """Nothing is carried between the drones except while `wait_until` runs."""

    def __init__(
        self,
        built: BuiltFleet,
        px4: Path | None,
        folder: Path,
        interrupts: Interrupts,
        faults: RadioFaults,
    ) -> None:
        """`folder` takes the changed settings, the logs and the truth."""
        self.built = built
        self.reports = Reports(built.flying_ids, built.station.link.extension_type)
        self.zones: Zones | None = None
        """The fence of the plans that are flown."""
        self.longest_stall_s = 0.0
        """Of the radio model, while any drone depended on it."""
        self._folder = folder
        self._interrupts = interrupts
        self._page_port = 0
        self._logs: dict[int, Path] = {}
        spots = built.spots_ned_m()
        with ExitStack() as stack:
            csv = stack.enter_context((folder / "truth.csv").open("w"))
            self.tracks = Tracks(built.ids, spots, csv)
            self._air = stack.enter_context(closing(Air(built.ids, faults)))
            self.autopilots: Px4Fleet | StandInFleet = (
                Px4Fleet(px4, built.site, spots, folder, parameters=built.parameters())
                if px4
                else _StandIns(built)
            )
            stack.callback(self.autopilots.close)
            self._children = stack.enter_context(closing(Children()))
            self._opened = stack.pop_all()
        self._began_s = self._ticked_s = time.monotonic()

    @property
    def time_s(self) -> float:
        return time.monotonic() - self._began_s

    def start_station(self, port: int | None) -> Page:
        air = self._air
        file = write_station(self.built.station, air.station_port, air.port, self._folder)
        log = file.with_suffix(".log")
        options = () if port is None else ("--port", str(port))
        self._children.start([*_CROWDVET, "ground", file, *options], log)

        def announced() -> re.Match[str] | None:
            return re.search(r"Page: (\S+:(\d+)/\S*)\n", log.read_text(errors="replace"))

        self.wait_until(lambda: bool(announced()), _STATION_START_S)
        if not (match := announced()):
            raise RunError(f"the station did not start:\n{tail(log)}")
        self._page_port = int(match[2])
        return Page(match[1], self._page_port)

    def start_drones(self) -> None:
        air = self._air
        ports = zip(self.autopilots.urls, air.link_ports, air.feed_ports, strict=True)
        for vehicle, wires in zip(self.built.vehicles, ports, strict=True):
            file = write_vehicle(vehicle, Wiring(*wires, air.port), self._folder)
            log = self._logs[vehicle.system_id] = file.with_suffix(".log")
            environment = self.built.environment(vehicle.system_id)
            job = ["fly"] if vehicle.system_id in self.reports.ids else ["vet", "--port=0"]
            self._children.start([*_CROWDVET, *job, file], log, environment)

    def describe(self, drone: int) -> str:
        """The swarm link says only that a controller has failed. The drone's log says how."""
        log = self._logs[drone].read_text(errors="replace")
        faults = re.findall(r"flock\.controller: (.*)", log)
        return ": ".join([self.reports.describe(drone), *faults[-1:]])

    def command(self, *words: str | Path) -> None:
        """Runs `crowdvet command`, as an operator would. Every drone must accept."""
        only = [f"--drones={','.join(map(str, self.reports.ids))}"]
        status, log = self._operate(*only * (self.reports.ids != self.built.ids), "--", *words)
        if status != 0:
            raise RunError(f"`crowdvet command {words[0]}` failed:\n{tail(log)}")

    def drill(self, host: int) -> dict[str, Any]:
        """What `crowdvet command drill --json` prints."""
        _, log = self._operate("drill", f"--drones={host}", "--json")
        try:
            return dict(json.loads(log.read_text()))
        except ValueError:
            raise RunError(f"`crowdvet command drill` failed:\n{tail(log)}") from None

    def _operate(self, *words: str | Path) -> tuple[int | None, Path]:
        """The exit status, and the file with the output."""
        log = self._folder / "command.log"
        log.unlink(missing_ok=True)
        with closing(Children()) as operator:
            port = f"--port={self._page_port}"
            process = operator.start([*_CROWDVET, "command", port, *words], log)
            self.wait_until(lambda: process.poll() is not None, _COMMAND_S)
            return process.poll(), log

    def wait_until(self, done: Callable[[], bool], limit_s: float) -> bool:
        deadline_s = time.monotonic() + limit_s
        while not done():
            if time.monotonic() >= deadline_s:
                return False
            self._tick()
        return True

    def _tick(self) -> None:
        time.sleep(_TICK_S - time.monotonic() % _TICK_S)
        self._interrupts.raise_if_received()
        if failure := self.autopilots.failure() or self._children.failure():
            raise RunError(failure)
        positions, velocities = zip(*self.autopilots.motions(), strict=True)
        self.tracks.note(self.time_s, positions)
        self.tracks.note_fence(self.time_s, self.built.vehicles, self.zones, self.reports)
        truth = Truth(
            self.time_s,
            time.time(),
            np.array(positions),
            np.array(velocities),
            Motion(ZERO, ZERO),
            attitudes_rad=np.array(self.autopilots.attitudes_rad()),
        )
        self.reports.hear(self._air.carry(truth))
        now_s = time.monotonic()
        if self.reports.in_state(State.HOLDING, State.FLOCKING):
            self.longest_stall_s = max(self.longest_stall_s, now_s - self._ticked_s)
        self._ticked_s = now_s

    def close(self) -> None:
        self._opened.close()
