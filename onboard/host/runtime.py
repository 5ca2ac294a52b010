"""Joins the agent to the swarm link, the sensors and the autopilot, one round at a time."""

import gc
import os
import time
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path

from onboard.agent import Agent, Inputs, Keys, Outputs
from onboard.flight.mission import STALL_S
from onboard.flight.reynolds import closest_pair_m
from onboard.host import preflight, storage
from onboard.host.clock import Clock
from onboard.host.flight_log import Header
from onboard.host.keys import read_key
from onboard.host.transport import open_transport
from onboard.sensing.live import open_sources
from onboard.settings import VehicleSettings, yaml_file

# The socket is emptied this often between rounds, so that a flood does not overflow it.
_DRAIN_S = 0.0125
_OTHERS_MAY_READ = 0o004


def load_vehicle(path: Path) -> VehicleSettings:
    """Read a vehicle file. Its key files and folder are relative to it."""
    settings = yaml_file.load(VehicleSettings, path)
    anchored = {}
    for name, key in (
        ("autopilot", "params_file"),
        ("link", "key_file"),
        ("mission", "operator_key_file"),
        ("storage", "folder"),
    ):
        section = getattr(settings, name)
        if given := getattr(section, key):
            full = path.absolute().parent / os.path.expanduser(given)  # noqa: PTH111 (never raises)
            anchored[name] = section.model_copy(update={key: full})
    return settings.model_copy(update=anchored)


def load_keys(fleet: Path | None, operator: Path | None) -> Keys:
    return Keys(
        read_key(fleet, "fleet") if fleet else None,
        read_key(operator, "operator-public") if operator else None,
    )


class Runtime:
    """Setpoints are sent by `run_round` and by nothing else, so if it hangs or dies they stop."""

    def __init__(self, settings: VehicleSettings, *, listen_only: bool = False) -> None:
        """With `listen_only`, nothing is stored, broadcast or asked of the vehicle."""
        self.lateness_s = 0.0
        """How far behind its schedule the last round began."""
        self._settings = settings
        self._listen_only = listen_only
        key_file = settings.link.key_file
        keys = load_keys(key_file, settings.mission.operator_key_file)
        self._exposed_key = bool(key_file and key_file.stat().st_mode & _OTHERS_MAY_READ)
        last_run_unix_s = storage.last_run_unix_s(settings)
        self._clock = Clock(last_run_unix_s)
        self._agent = Agent(settings, keys, last_run_unix_s)
        self._storage: storage.Storage | None = None
        with ExitStack() as opened:
            self._link = opened.enter_context(closing(open_transport(settings.link)))
            self._sources = opened.enter_context(closing(open_sources(settings.sensing)))
            # Loading MAVSDK takes a while, and the link should be listening by then.
            from onboard.host.autopilot import Autopilot

            self._autopilot = opened.enter_context(closing(Autopilot(settings)))
            if settings.storage.folder and not listen_only:
                header = Header(settings, last_run_unix_s)
                self._storage = storage.Storage(settings.storage.folder, header)
                opened.callback(self._storage.close)
            self._opened = opened.pop_all()
        # Both would otherwise cost a round of the loop: the first call, and a full collection.
        closest_pair_m(settings.flock)
        gc.freeze()
        self._started_s = self._due_s = time.monotonic()

    def run_round(self, *, cleared: bool, stop: bool) -> Outputs:
        """Wait until the next round is due, and run it."""
        datagrams = self._receive_until_due()
        measurements = self._sources.poll()
        vehicle, time_s = self._autopilot.state, time.monotonic()
        self.lateness_s = time_s - self._due_s
        # After a delay, carry on from now. Catching up would send a burst of setpoints.
        self._due_s = max(self._due_s + 1 / self._settings.rate_hz, time_s + _DRAIN_S / 2)

        unix_s = self._clock.unix_s(time_s, self._autopilot.clock_offset_s)
        inputs = Inputs(time_s, unix_s, vehicle, datagrams, measurements, cleared, stop)
        outputs = self._agent.step(inputs)
        # A round that hung has decided on a world that is gone. The next one sees the stall.
        if not self._listen_only and time.monotonic() - time_s < STALL_S:
            self._act(outputs)
        if self._storage:
            self._storage.record(inputs, outputs)
        return outputs

    def _receive_until_due(self) -> list[bytes]:
        datagrams: list[bytes] = []
        while True:
            wait_s = self._due_s - time.monotonic()
            time.sleep(min(max(wait_s, 0), _DRAIN_S))
            datagrams += self._link.receive()
            datagrams = self._agent.within_budget(datagrams, self._link.faults)
            if wait_s <= _DRAIN_S:
                return datagrams

    def _act(self, outputs: Outputs) -> None:
        if outputs.setpoint_ned_mps:
            self._autopilot.set_velocity(outputs.setpoint_ned_mps)
        if outputs.request:
            self._autopilot.request(outputs.request)
        if outputs.datagram:
            self._link.send(outputs.datagram)

    @property
    def armed(self) -> bool:
        heartbeat = self._autopilot.state.heartbeat
        return heartbeat is not None and heartbeat.armed

    @property
    def dropped(self) -> Counter[str]:
        unusable = Counter({"unusable measurement": self._sources.dropped})
        return self._agent.dropped + self._link.faults + unusable

    def check(self, outputs: Outputs) -> list[preflight.Result]:
        facts = preflight.Facts(
            self._autopilot.state,
            self._autopilot.identity,
            self._autopilot.parameters,
            outputs,
            self._agent.duplicates,
            self._agent.dropped,
            time.monotonic() - self._started_s,
            self._clock.from_gnss,
            self._sources.problems,
            self._exposed_key,
        )
        return preflight.run_checks(self._settings, facts)

    def close(self) -> None:
        self._opened.close()
