"""The flight agents on modelled vehicles, in virtual time. One seed gives one result."""

import logging
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from onboard.agent import Agent, Inputs, Memory, Outputs
from onboard.base.geo import LocalFrame, Vector, moved
from onboard.flight.vehicle import Mode
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.commands import Verb, public_key_of
from onboard.link.records.status import State, Trouble
from onboard.link.signing import KEY_BYTES
from sitl.runs.arena import Arena
from sitl.runs.fram_audit import FramAudit
from sitl.scenario import Defence, Scenario, vehicle_settings
from sitl.world.autopilot_model import AutopilotModel
from sitl.world.clocks import own_clocks
from sitl.world.conditions import Conditions
from sitl.world.credentials import Credentials
from sitl.world.dynamics import Airframe
from sitl.world.operator import Operator
from sitl.world.radio import Reception
from sitl.world.true_target import TrueTarget
from sitl.world.truth import Truth

_log = logging.getLogger(__name__)

# 2026-01-01. A fixed date keeps the logs of two runs identical.
_DEFAULT_UNIX_S = 1_767_225_600.0
# The operator does not wait for ever for a drone that stays on the ground.
_LAUNCH_S, _SLOWEST_CLIMB_MPS = 15.0, 1.0
# PX4 refuses offboard mode until setpoints are arriving.
_STREAMING_ROUNDS = 3
_NOT_RUNNING = Outputs(b"", None, None, State.ENDED, None, Trouble(0), NOBODY, NOBODY)


class Simulation:
    def __init__(
        self,
        scenario: Scenario,
        seed: int = 0,
        defence: Defence | None = None,
        out: Path | None = None,
        unix_s: float = _DEFAULT_UNIX_S,
    ) -> None:
        """`unix_s` is the time of the first round, which comes a few seconds before time 0."""
        defence = defence or scenario.trust.defence
        rng = np.random.default_rng([seed, 1])
        self.scenario = scenario
        self.fleet_key = rng.bytes(KEY_BYTES) if scenario.radio.signed else None
        self.operator_key = rng.bytes(KEY_BYTES)
        """The private half. Commands signed with it are obeyed."""
        credentials = Credentials(scenario, seed, self.fleet_key, self.operator_key)
        self.clocks = own_clocks(scenario, seed)
        phases_s = [clock.phase_s for clock in self.clocks]
        self.world = Arena(scenario, defence, seed, credentials, out, unix_s, phases_s)
        frame = LocalFrame(scenario.origin)
        gnss_error_m = scenario.vehicle.gnss_error_m
        down_m = 0.0 if scenario.takeoff else -scenario.flock.height_m
        self.autopilots = [
            AutopilotModel(
                frame,
                Airframe((*start_m, down_m), scenario.vehicle),
                (rng.normal(0, gnss_error_m), rng.normal(0, gnss_error_m), 0.0),
                clock.boot_s,
            )
            for start_m, clock in zip(self.world.cast.starts_m, self.clocks, strict=True)
        ]
        self._conditions = Conditions(scenario, self.world.cast.faults, self.autopilots, seed)
        self.outputs: list[Outputs] = []
        self._late_rounds = round(scenario.vetting_s * scenario.rate_hz)
        self._round = -round(scenario.before_start_s * scenario.rate_hz)
        self._zero_unix_s = unix_s - self.time_s
        self._defence = defence
        self.agents = [self._agent(drone) for drone in range(scenario.drones)]
        self._operator = Operator(scenario, self.fleet_key, self.operator_key)
        self._true_target = TrueTarget(scenario, public_key_of(self.operator_key))
        self._started = False
        if not scenario.takeoff:
            self._true_target.begin(self._zero_unix_s)
        for autopilot in self.autopilots:
            autopilot.takeoff_height_m = scenario.flock.height_m
        self._switch_round = [max(-1, self._round + _STREAMING_ROUNDS)] * scenario.drones
        """When each pilot selects offboard mode. The agent takes a round to see it."""
        self._running = [True] * scenario.drones
        self._inboxes = [Reception([], []) for _ in self.agents]
        self._stations: dict[int, Vector] = {}
        self._sent_bytes = self._rounds = 0
        self._audit = FramAudit()

    def _agent(self, drone: int, memory: Memory | None = None) -> Agent:
        hacked = bool(self.world.cast.hacked[drone])
        settings = vehicle_settings(self.scenario, self._defence, drone + 1, hacked=hacked)
        return Agent(settings, self.world.credentials.keys_of(drone + 1), memory=memory)

    @property
    def time_s(self) -> float:
        """The time of the next round."""
        return self._round / self.scenario.rate_hz

    @property
    def unix_s(self) -> float:
        return self._zero_unix_s + self.time_s

    @property
    def finished(self) -> bool:
        landed = self.scenario.until_landed and self._has_landed()
        return landed or self.time_s > self.scenario.duration_s

    def _has_landed(self) -> bool:
        """A drone that has been left to PX4, and hovers, is not waited for."""
        fleet = zip(self.autopilots, self.outputs, self.world.cast.hacked, strict=False)
        honest = [(autopilot, output.state) for autopilot, output, hacked in fleet if not hacked]
        airborne = [(autopilot.mode, state) for autopilot, state in honest if autopilot.airborne]
        left = all(mode is Mode.HOLD and state >= State.RELEASED for mode, state in airborne)
        return self._started and left and len(airborne) < len(honest)

    def step(self, from_ground: Sequence[bytes] = ()) -> list[bytes]:
        """Run one round on every drone. Returns the datagrams that the ground station hears."""
        truth = Truth(
            self.time_s,
            self.unix_s,
            np.array([autopilot.airframe.position_ned_m for autopilot in self.autopilots]),
            np.array([autopilot.airframe.velocity_ned_mps for autopilot in self.autopilots]),
            self._true_target.at(self.unix_s, self.time_s),
            self._excused(),
            self._true_target.orders(self.unix_s),
            attitudes_rad=np.array([each.airframe.attitude_rad for each in self.autopilots]),
        )
        from_ground = [*from_ground, *self._commands(truth)]
        self._true_target.hear(from_ground)
        self._conditions.apply(truth.time_s, 1 / self.scenario.rate_hz)
        self._stop_and_start(truth.time_s)
        heard = self.world.from_ground(truth, from_ground)
        self.outputs = [self._fly(drone, truth, heard[drone]) for drone in range(len(self.agents))]
        sent = [[output.datagram] for output in self.outputs]
        delivery = self.world.exchange(truth, sent, [output.trusted for output in self.outputs])
        self._inboxes = delivery.drones
        self._operator.hear(delivery.ground)
        self._true_target.overhear(delivery.ground)
        self.world.photograph(truth.time_s, [each.camera.collect() for each in self.autopilots])
        self._sent_bytes += sum(len(output.datagram) for output in self.outputs)
        self._rounds += 1
        if self._round >= 0:
            self.world.judge(truth, [output.state for output in self.outputs])
            self._audit.sample(truth.time_s, self.world, self.agents)
        self._round += 1
        return delivery.ground

    def _commands(self, truth: Truth) -> list[bytes]:
        states = [output.state for output in self.outputs]
        self._true_target.see(states)
        if self.scenario.takeoff and self._round == 0:
            self._operator.launch(truth.unix_s)
        elif self._round >= 0 and not self._started and self._all_are_up(states):
            self._started = True
            if self.agents[0].settings.mission.start == "operator":
                self._operator.tell_all(truth.unix_s, Verb.START)
        return self._operator.frames_due(truth.time_s, truth.unix_s, states, truth.target)

    def _all_are_up(self, states: Sequence[State]) -> bool:
        patience_s = _LAUNCH_S + self.scenario.flock.height_m / _SLOWEST_CLIMB_MPS
        climbing = any(state < State.FLOCKING for state in states)
        return not (self.scenario.takeoff and climbing and self.time_s < patience_s)

    def _excused(self) -> IdSet:
        if self.scenario.takeoff and not self._started:
            return frozenset(range(1, self.scenario.drones + 1))
        return self._true_target.excused(self.unix_s)

    def _stop_and_start(self, time_s: float) -> None:
        """A process that comes back has only what it stored, and waits to be started."""
        faults = self.world.cast.faults
        running = (~faults.active(time_s, "process", "late")).tolist()
        for drone, waiting in enumerate(faults.active(time_s, "late")):
            if waiting:
                self._switch_round[drone] = self._round + self._late_rounds
            if running[drone] and not self._running[drone]:
                memory = self.agents[drone].memory(self.unix_s + self.clocks[drone].error_s)
                self.agents[drone] = self._agent(drone, memory)
        self._running = running

    def _fly(self, drone: int, truth: Truth, from_ground: Sequence[bytes]) -> Outputs:
        autopilot, (datagrams, measurements) = self.autopilots[drone], self._inboxes[drone]
        if not self._running[drone]:
            autopilot.advance(1 / self.scenario.rate_hz)
            return _NOT_RUNNING
        clock = self.clocks[drone]
        time_s = truth.time_s + clock.phase_s + clock.steady_s
        unix_s = truth.unix_s + clock.phase_s + clock.error_s
        autopilot.advance(clock.phase_s)
        if self._round == self._switch_round[drone] and not self.scenario.takeoff:
            autopilot.set_mode(Mode.OFFBOARD)
        vehicle = autopilot.state(time_s)
        datagrams += from_ground
        agent = self.agents[drone]
        had_fault = agent.guidance.controller_fault
        output = agent.step(Inputs(time_s, unix_s, vehicle, datagrams, measurements))
        if not had_fault and (fault := agent.guidance.controller_fault):
            # A modelled drone has no log of its own.
            _log.warning(
                "Drone %d's controller failed at %.2f s: %s", drone + 1, truth.time_s, fault
            )
        if output.request:
            autopilot.request(output.request)
        if output.setpoint_ned_mps:
            setpoint = self._station_keeping(drone, truth) or output.setpoint_ned_mps
            autopilot.set_velocity(setpoint, output.heading_deg)
        for action in output.actions:
            autopilot.camera.obey(action)
        autopilot.advance(1 / self.scenario.rate_hz - clock.phase_s)
        return output

    def _station_keeping(self, drone: int, truth: Truth) -> Vector | None:
        """A hacked drone that does not yield keeps its place in the formation, come what may."""
        obeys = self.scenario.attack.yields or drone + 1 in truth.excused
        if obeys or self.world.cast.honest(truth.time_s)[drone]:
            return None
        target, velocity = truth.target
        offset = moved(self.autopilots[drone].airframe.position_ned_m, target, -1)
        return moved(velocity, moved(self._stations.setdefault(drone, offset), offset, -1), 1)

    def summary(self) -> dict[str, Any]:
        drone_seconds = max(self._rounds, 1) * len(self.agents) / self.scenario.rate_hz
        for drone, agent in enumerate(self.agents, 1):
            faults = [cause for cause in agent.dropped if cause.startswith("trust.rule")]
            if fault := agent.guidance.controller_fault:
                faults.append(f"controller failed: {fault}")
            if faults:
                self.world.verdict.note("plugin", 0, f"Drone {drone}'s {faults[0]}.")
        return self.world.summary(
            autopilot="model",
            flocking_at_end=self.world.flocking([output.state for output in self.outputs]),
            **self._audit.summary(),
            **self._operator.summary(),
            sent_bytes_per_s=round(self._sent_bytes / drone_seconds),
        )

    def close(self) -> None:
        self.world.close()


def simulate(
    scenario: Scenario,
    seed: int = 0,
    defence: Defence | None = None,
    out: Path | None = None,
    progress: Callable[[float, str], None] | None = None,
) -> dict[str, Any]:
    """Run `scenario` to its end and return its summary. `out` receives its files."""
    with closing(Simulation(scenario, seed, defence, out)) as simulation:
        while not simulation.finished:
            simulation.step()
            if progress:
                progress(simulation.time_s, f"{simulation.world.metrics.error_m:.1f} m off target")
        return simulation.summary()
