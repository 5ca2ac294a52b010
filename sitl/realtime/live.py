"""A scenario in real time: one autopilot and one unmodified `crowdvet fly` for each drone."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from onboard.errors import InputError, RunError
from onboard.host.installation import load_keys
from onboard.host.interrupts import Interrupts, deferred_interrupts
from onboard.host.keys import FILE_NAMES, generate_keys, read_key
from onboard.link.idset import NOBODY
from onboard.link.records.status import State
from sitl.realtime.commander import Follower, Script, drones_time_the_path
from sitl.realtime.fleets import (
    ScenarioPx4s,
    ScenarioStandIns,
    StandInFleet,
    refuse_what_px4_cannot_do,
)
from sitl.realtime.hub import Hub
from sitl.realtime.processes import Children, tail
from sitl.realtime.px4 import find_px4
from sitl.runs.arena import Arena
from sitl.scenario import Defence, Scenario, vehicle_settings
from sitl.world.credentials import Credentials
from sitl.world.truth import Truth

__all__ = ["LiveOptions", "StandInFleet", "fly_live"]

_TICK_S = 0.025
_TAKEOFF_LIMIT_S = 150.0
# Until the fleet is up, the scenario's clock runs this far below zero.
_BEFORE_START_S = -1e6

Progress = Callable[[float, str], None]


class LiveOptions(NamedTuple):
    autopilot: str
    px4: Path | None = None
    station_port: int | None = None
    keys: Path | None = None
    """With the user's keys, the user's ground station gives the commands."""


class _Pilots(Children):
    """The `crowdvet fly` processes, by the index of their drones."""

    def __init__(self) -> None:
        super().__init__()
        self._files: list[Path] = []
        self._running: dict[int, subprocess.Popen[bytes]] = {}

    def add(self, vehicle_file: Path) -> None:
        self._files.append(vehicle_file)
        self._launch(len(self._files) - 1)

    def _launch(self, drone: int) -> None:
        path = self._files[drone]
        command: list[str | Path] = [sys.executable, "-m", "crowdvet", "fly", path]
        self._running[drone] = self.start(command, path.with_suffix(".log"))

    def keep_dead(self, dead: Sequence[bool]) -> None:
        """Kill these, and start any other that was killed earlier."""
        for drone, is_dead in enumerate(dead):
            if is_dead and drone in self._running:
                self.kill(self._running.pop(drone))
            elif not is_dead and drone not in self._running:
                self._launch(drone)

    def crash(self, states: Sequence[State]) -> str | None:
        """`fly` also exits with 1 after a failsafe, which is an outcome of the scenario."""
        left_to_px4 = (State.RELEASED, State.ENDED)
        return self.failure([each for k, each in self._running.items() if states[k] in left_to_px4])


def fly_live(
    scenario: Scenario,
    seed: int,
    defence: Defence,
    out: Path | None,
    options: LiveOptions,
    progress: Progress,
) -> dict[str, Any]:
    """Run `scenario` and return its summary. Everything started is stopped again."""
    if not scenario.attack.yields or scenario.vehicle.model != "px4":
        raise InputError("attack.yields: false and vehicle.model: ideal need --autopilot model")
    if options.autopilot == "px4":
        refuse_what_px4_cannot_do(scenario)
    binary = find_px4(options.px4) if options.autopilot == "px4" else None
    following = {}
    commanded = drones_time_the_path(scenario)
    if options.keys is None and scenario.target.source == "path" and not commanded:
        # Liars cannot move a scripted path, so they get no say in where this one is either.
        scenario, following = _announced(scenario), {"adversaries": 100}
    with ExitStack() as stack:
        interrupts = stack.enter_context(deferred_interrupts())
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="crowdvet-")))
        keys = (options.keys or generate_keys(folder)["fleet"].parent).absolute()
        signed = scenario.radio.signed or options.keys is not None
        fleet_file = keys / FILE_NAMES["fleet"] if signed else None
        public_file = keys / FILE_NAMES["operator-public"]
        fleet_key = load_keys(fleet_file, public_file).fleet
        private_file = keys / FILE_NAMES["operator-private"]
        private_key = read_key(private_file, "operator-private") if private_file.exists() else None
        credentials = Credentials(scenario, seed, fleet_key, private_key)
        world = Arena(scenario, defence, seed, credentials, out, time.time())
        stack.enter_context(closing(world))
        if out:
            stack.callback(_keep_logs, folder, out / "logs")

        hub = stack.enter_context(closing(Hub(scenario.drones, options.station_port)))
        starts = [(*start_m, 0.0) for start_m in world.cast.starts_m]
        fleet: ScenarioPx4s | ScenarioStandIns = (
            ScenarioPx4s(binary, scenario, world.cast.faults, starts, seed, folder)
            if binary
            else ScenarioStandIns(scenario, world.cast.faults, starts, seed)
        )
        stack.callback(fleet.close)
        pilots = stack.enter_context(closing(_Pilots()))
        for drone, hacked in enumerate(world.cast.hacked.tolist()):
            settings = vehicle_settings(
                scenario,
                defence,
                drone + 1,
                hacked=hacked,
                autopilot={"url": fleet.urls[drone], "pilot": False},
                link={
                    "listen": f"127.0.0.1:{hub.link_ports[drone]}",
                    "peers": [f"127.0.0.1:{hub.port}"],
                    "key_file": fleet_file,
                    **credentials.link_section(drone + 1, folder),
                },
                target=following,
                sensing={"sources": [f"udp://127.0.0.1:{hub.feed_ports[drone]}"]},
                mission={"start": "operator", "takeoff": True, "operator_key_file": public_file},
            )
            path = folder / f"drone-{drone + 1}.yaml"
            path.write_text(yaml.safe_dump(settings.model_dump(mode="json")))
            pilots.add(path)

        operator: Script | Follower
        if options.keys is None and private_key:
            operator = Script(scenario, hub, fleet_key, private_key)
        else:
            operator = Follower(scenario, read_key(public_file, "operator-public"))
        pace = _Run(world, hub, fleet, pilots, operator, interrupts).to_the_end(progress, folder)
        return world.summary(
            autopilot=options.autopilot,
            flocking_at_end=world.flocking(hub.states),
            **operator.summary(),
            **pace.summary(),
        )


def _announced(scenario: Scenario) -> Scenario:
    """A drone would follow a scripted path in real time, and outrun an autopilot that is slow."""
    exactly = {"source": "system", "noise_m": 0.0, "silent_from_s": None}
    return scenario.model_copy(update={"target": scenario.target.model_copy(update=exactly)})


class _Pace:
    """How well the computer has kept up, since the scenario's start."""

    def __init__(self) -> None:
        self._last: tuple[float, float] | None = None
        self._real_s = self._autopilot_s = self._stall_s = 0.0

    def sample(self, clock_s: float) -> None:
        now_s = time.monotonic()
        if self._last:
            self._real_s += now_s - self._last[0]
            self._autopilot_s += clock_s - self._last[1]
            self._stall_s = max(self._stall_s, now_s - self._last[0])
        self._last = now_s, clock_s

    def summary(self) -> dict[str, float]:
        factor = self._autopilot_s / self._real_s if self._real_s else 1.0
        return {"real_time_factor": round(factor, 3), "longest_stall_s": round(self._stall_s, 3)}


class _Run(NamedTuple):
    world: Arena
    hub: Hub
    fleet: ScenarioPx4s | ScenarioStandIns
    pilots: _Pilots
    operator: Script | Follower
    interrupts: Interrupts

    def to_the_end(self, progress: Progress, folder: Path) -> _Pace:
        began_s, time_s, pace = time.monotonic(), _BEFORE_START_S, _Pace()
        while time_s <= self.world.scenario.duration_s and not self.pilots.all_ended():
            self.interrupts.raise_if_received()
            if failure := self.fleet.failure() or self.pilots.crash(self.hub.states):
                raise RunError(failure)
            waited_s = time.monotonic() - began_s
            time_s = self._tick(waited_s)
            if time_s <= _BEFORE_START_S + waited_s:
                self._await_takeoff(progress, folder, waited_s)
            elif time_s < 0:
                progress(0, f"{-time_s:.0f} s to the start")
            elif not self.fleet.gives_truth:
                raise RunError("this PX4 does not stream SIH's true state; July 2025 or later does")
            else:
                pace.sample(self.fleet.clock_s())
                progress(time_s, f"{self.world.metrics.error_m:.1f} m off target")
            time.sleep(_TICK_S - time.monotonic() % _TICK_S)
        return pace

    def _tick(self, waited_s: float) -> float:
        sent, from_station = self.hub.collect()
        positions, velocities = map(np.array, zip(*self.fleet.motions(), strict=True))
        unix_s = time.time()
        moment = self.operator.tick(unix_s, self.fleet.clock_s(), from_station)
        time_s = _BEFORE_START_S + waited_s if moment.time_s is None else moment.time_s
        self.fleet.suffer(time_s, _TICK_S)
        dead = self.world.cast.faults.active(time_s, "process").tolist()
        self.pilots.keep_dead(dead)
        for drone in compress(range(len(dead)), dead):
            self.hub.states[drone], self.hub.verdicts[drone] = State.ENDED, NOBODY
        truth = Truth(
            time_s, unix_s, positions, velocities, moment.target, moment.excused, moment.orders
        )
        truth = truth._replace(attitudes_rad=np.array(self.fleet.attitudes_rad()))
        delivery = self.world.exchange(truth, sent, self.hub.verdicts)
        self.operator.hear(delivery.ground)
        self.world.photograph(time_s, self.fleet.exposures())
        if time_s >= 0:
            self.world.judge(truth, self.hub.states)
        from_ground = self.world.from_ground(truth, [*from_station, *moment.commands])
        self.hub.deliver(delivery, from_ground)
        return time_s

    def _await_takeoff(self, progress: Progress, folder: Path, waited_s: float) -> None:
        states = self.hub.states
        gave_up = max(states) > State.HOLDING
        laggard = max(states) if gave_up else min(states)
        slowest = states.index(laggard) + 1
        progress(0, f"drone {slowest} is {laggard.name.lower()}")
        if isinstance(self.operator, Script) and (gave_up or waited_s > _TAKEOFF_LIMIT_S):
            # The cause is often in PX4's log, such as simulated sensors that timed out.
            logs = sorted(folder.glob(f"*-{slowest}.log"))
            last_words = "\n".join(f"{log.name}:\n{tail(log)}" for log in logs)
            raise RunError(f"drone {slowest} did not get airborne:\n{last_words}")


def _keep_logs(folder: Path, destination: Path) -> None:
    destination.mkdir(exist_ok=True)
    for log in folder.glob("*.log"):
        shutil.copy(log, destination)
