"""Joins the agent to the swarm link, the sensors and the autopilot, one round at a time."""

import time
from collections import Counter
from contextlib import ExitStack, closing
from enum import Enum, auto
from pathlib import Path

from onboard.agent import Agent, Inputs, Outputs
from onboard.control.reynolds import closest_pair_m
from onboard.flight.vehicle import VehicleState
from onboard.host import preflight, storage
from onboard.host.announcer import Announcer
from onboard.host.clock import Clock
from onboard.host.collector import settle_collector
from onboard.host.devices import Devices
from onboard.host.drill_flag import DrillFlag
from onboard.host.flight_log import Header
from onboard.host.installation import Installation
from onboard.host.restart import RestartGuard
from onboard.link.cadence import Every
from onboard.link.records.status import State
from onboard.mission.mission import STALL_S
from onboard.sensing.measurement import Measurement

# The sockets are emptied this often between rounds, so that a flood does not overflow them.
_DRAIN_S = 0.0125
# Several times what a fleet gives in a round. A flood must not take all the time between rounds.
_ENOUGH_MEASUREMENTS = 1024
_CHECK_S = 0.2
_SAVE_S = 1.0
_BEFORE_THE_PATH = (State.WAITING, State.ARMING, State.TAKING_OFF)


class Job(Enum):
    FLY = auto()
    VET = auto()
    """Takes part in the swarm, but sends the vehicle no setpoint and no mode request."""
    CHECK = auto()
    """Only listens, and stores nothing."""


class Runtime:
    """Setpoints are sent by `run_round` and by nothing else, so if it hangs or dies they stop."""

    def __init__(self, installation: Installation, job: Job, marker: Path | None = None) -> None:
        """`marker` is the restart guard's file. A device that is missing is waited for."""
        self.lateness_s = 0.0
        """How far behind its schedule the last round began."""
        self.results: list[preflight.Result] = []
        """Of the preflight checks, which run whenever the drone waits to fly."""
        self._installation, self._job = installation, job
        settings = self._settings = installation.settings
        last_run_unix_s, memory = storage.last_run_unix_s(settings), installation.memory()
        flies = job is not Job.VET
        self.agent = Agent(
            settings,
            installation.keys,
            last_run_unix_s,
            memory,
            flies=flies,
            transmits=job is not Job.CHECK,
        )
        self._clock = Clock(last_run_unix_s)
        self._guard = RestartGuard(automatic=settings.mission.start == "auto", marker=marker)
        self._announcer = Announcer(settings, installation.keys.operator, flies=flies)
        self._checking = Every(_CHECK_S, 1 / settings.rate_hz)
        self._saving = Every(_SAVE_S, 1 / settings.rate_hz)
        self._drill_flag = DrillFlag()
        self._waiting = True
        self._refused: Counter[str] = Counter()
        self._storage: storage.Storage | None = None
        with ExitStack() as opened:
            self._devices = opened.enter_context(closing(Devices(settings)))
            # Loading MAVSDK takes a while, and the link should be listening by then.
            from onboard.host.autopilot import Autopilot

            self.autopilot = Autopilot(settings, installation.parameters)
            opened.callback(self.autopilot.close)
            if settings.storage.folder and job is not Job.CHECK:
                header = Header(settings, last_run_unix_s, memory, flies)
                self._storage = storage.Storage(settings.storage.folder, header)
                opened.callback(self._storage.close)
            self._opened = opened.pop_all()
        # Both would otherwise cost a round of the loop: the first call, and a full collection.
        closest_pair_m(settings.flock)
        settle_collector()
        self._started_s = self._due_s = time.monotonic()

    def run_round(self, *, stop: bool = False) -> tuple[Inputs, Outputs]:
        """Wait until the next round is due, and run it."""
        datagrams, measurements = self._gather_until_due()
        vehicle, time_s = self.autopilot.state, time.monotonic()
        self.lateness_s = time_s - self._due_s
        # After a delay, carry on from now. Catching up would send a burst of setpoints.
        self._due_s = max(self._due_s + 1 / self._settings.rate_hz, time_s + _DRAIN_S / 2)

        self._guard.watch(vehicle, started=not self._waiting)
        records = []
        if self._waiting:
            self._clock.set(time_s, self.autopilot.telemetry.clock_offset_s)
            records = self._announcer.records(time_s, self.results)
        unix_s, cleared = self._clock.unix_s(time_s), self.cleared and self._job is not Job.CHECK
        inputs = Inputs(time_s, unix_s, vehicle, datagrams, measurements, cleared, stop, records)
        outputs = self.agent.step(inputs)
        # A round that hung has decided on a world that is gone. The next one sees the stall.
        if time.monotonic() - time_s < STALL_S:
            self._act(outputs)
        if self._storage:
            self._storage.record(inputs, outputs)
            if self._saving.due(time_s) or outputs.state is State.ENDED:
                self._storage.remember(self.agent.memory(unix_s))

        self._waiting = outputs.state is State.WAITING
        self._steer_clock(time_s, outputs)
        if self._waiting and self._checking.due(time_s):
            facts = self._facts(time_s, vehicle, outputs)
            self.results = preflight.run_checks(
                self._settings, facts, flying=self._job is not Job.VET
            )
        return inputs, outputs

    @property
    def cleared(self) -> bool:
        return bool(self.results) and not any(result.blocks for result in self.results)

    @property
    def dropped(self) -> Counter[str]:
        return self.agent.dropped + self._devices.dropped + self._refused

    def close(self) -> None:
        self._opened.close()

    def _gather_until_due(self) -> tuple[list[bytes], list[Measurement]]:
        datagrams: list[bytes] = []
        measurements: list[Measurement] = []
        while True:
            wait_s = self._due_s - time.monotonic()
            time.sleep(min(max(wait_s, 0), _DRAIN_S))
            datagrams += self._devices.receive()
            datagrams = self.agent.within_budget(datagrams, self._refused)
            if len(measurements) < _ENOUGH_MEASUREMENTS:
                measurements += self._devices.measure()
            if wait_s <= _DRAIN_S:
                return datagrams, measurements

    def _act(self, outputs: Outputs) -> None:
        if self._job is Job.FLY and outputs.setpoint_ned_mps:
            self.autopilot.set_velocity(outputs.setpoint_ned_mps, outputs.heading_deg)
        for action in outputs.actions if self._job is Job.FLY else ():
            self.autopilot.act(action)
        if self._job is Job.FLY and outputs.request:
            self.autopilot.request(outputs.request)
        if self._job is not Job.CHECK:
            for datagram in filter(None, (outputs.datagram, outputs.ghost)):
                self._devices.send(datagram)
            self._drill_flag.set(self.agent.drill.sends_ghost)

    def _steer_clock(self, time_s: float, outputs: Outputs) -> None:
        # Newcomers may be ghosts that have fooled the sensor, in any number.
        voters = outputs.trusted - outputs.around.newcomers if outputs.around else frozenset()
        # A stamp is as old as the link is slow, which is no fault of its clock.
        delay_s = self.agent.guidance.traffic.delay_s
        offsets_s = {
            neighbour: offset_s + delay_s
            for neighbour, offset_s in outputs.clock_offsets_s.items()
            if neighbour in voters
        }
        self._clock.steer(time_s, offsets_s, flying=outputs.state not in _BEFORE_THE_PATH)

    def _facts(self, time_s: float, vehicle: VehicleState, outputs: Outputs) -> preflight.Facts:
        installation, autopilot = self._installation, self.autopilot
        faults = [*self._devices.faults, *filter(None, [autopilot.fault])]
        return preflight.Facts(
            vehicle=vehicle,
            identity=autopilot.telemetry.identity,
            parameters=autopilot.parameters,
            outputs=outputs,
            duplicates=self.agent.duplicates,
            dropped=self.agent.dropped,
            listened_s=time_s - self._started_s,
            autopilot_clock=self._clock.from_autopilot,
            source_problems=self._devices.source_problems,
            exposed_keys=installation.exposed_keys,
            keys=installation.keys,
            rates_hz=autopilot.telemetry.rates_hz,
            streams_settled=autopilot.streams_settled,
            listed_parameters=installation.parameters,
            setup_faults=[*(("fix", error) for error in installation.errors), *faults],
            clock_error_s=self._clock.error_s,
            clock_spread_s=self._clock.spread_s,
            clock_correction_s=self._clock.correction_s,
            restart_objection=self._guard.objection,
            differing=self.agent.guidance.navigator.agreement.differing,
            hears_transmitter=autopilot.telemetry.hears_transmitter,
            transmitting=self._job is not Job.CHECK,
            return_heights_m=self.agent.guidance.return_heights_m,
            delay_s=self.agent.guidance.traffic.delay_s or None,
        )
