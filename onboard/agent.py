"""One round of crowdvet, with no sockets, threads or clock.

The flight process, the simulator and log replay all drive this same object.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from onboard.base.geo import ZERO, LocalFrame, Motion, Vector, moved
from onboard.flight.health import POSITION_STALE_S, Health
from onboard.flight.machine import Event
from onboard.flight.mission import Mission
from onboard.flight.orders import Orders
from onboard.flight.steering import Steering
from onboard.flight.vehicle import Request, VehicleState
from onboard.graph.fram import Fram
from onboard.link import gossip
from onboard.link.commands import Result, encode_ack
from onboard.link.frames import FrameReader
from onboard.link.signing import Verifier
from onboard.link.status import State, Status, Trouble, encode_status
from onboard.link.telemetry import Fix
from onboard.sensing.measurement import Measurement
from onboard.settings import VehicleSettings
from onboard.swarm.inbox import Inbox, Mail
from onboard.swarm.neighbours import Neighbours
from onboard.swarm.outbox import Outbox
from onboard.swarm.survey import Survey, Surveyor
from onboard.swarm.target import Target
from onboard.trust.bounds import convergence_range_m


class Keys(NamedTuple):
    fleet: bytes | None = None
    operator: bytes | None = None
    """The public half."""

    def __repr__(self) -> str:
        return "Keys(...)"


class Inputs(NamedTuple):
    time_s: float
    """A clock that never goes back. No other drone needs to share it."""
    unix_s: float
    """For signatures, commands and the scripted path."""
    vehicle: VehicleState
    datagrams: Sequence[bytes] = ()
    measurements: Sequence[Measurement] = ()
    cleared: bool = True
    """The preflight checks have passed."""
    stop: bool = False
    """The process has been told to end."""


class Outputs(NamedTuple):
    datagram: bytes
    """For the swarm link. It may be empty."""
    setpoint_ned_mps: Vector | None
    """None means that no setpoint may be sent."""
    request: Request | None
    state: State
    cause: Event | None
    """The event that led to `state`."""
    troubles: Trouble
    heard: frozenset[int]
    trusted: frozenset[int]


class Agent:
    def __init__(self, settings: VehicleSettings, keys: Keys, last_run_unix_s: float = 0.0) -> None:
        """Nothing signed before `last_run_unix_s` is believed."""
        self.settings = settings
        self.dropped: Counter[str] = Counter()
        """Bad input from the air, by cause."""
        own_id, timing = settings.system_id, settings.link.timing
        self._frame = LocalFrame(settings.origin)
        verifier = Verifier(keys.fleet, last_run_unix_s) if keys.fleet else None
        self._reader = FrameReader(verifier, self.dropped)
        self._neighbours = Neighbours(own_id, timing.silence_s, self.dropped)
        self._target = Target(settings.target, self._frame)
        self._inbox = Inbox(settings, keys.operator, self._neighbours, self._target, self.dropped)
        self._surveyor = Surveyor(settings, self._neighbours)
        self._fram = Fram(own_id, timing.row_life_s, timing.relay_s)
        self._orders = Orders(settings)
        self._health = Health(settings)
        self._mission = Mission(settings, self._orders)
        self._steering = Steering(settings)
        self._outbox = Outbox(settings, keys.fleet)
        self._trusted: frozenset[int] = frozenset()
        self._reports_sent = 0
        self._booted_s: float | None = None

    def graph(self) -> dict[int, frozenset[int]]:
        """FRAM's matrix: each drone that this one can reach, and its neighbours."""
        return self._fram.graph()

    @property
    def duplicates(self) -> frozenset[int]:
        """The ids that two transmitters are using."""
        return frozenset(self._neighbours.clashes_s)

    def within_budget(self, datagrams: list[bytes], dropped: Counter[str]) -> list[bytes]:
        """Cut a flood down to what `step` would read. It changes nothing in the agent."""
        return self._reader.within_budget(datagrams, self._trusted, dropped)

    def step(self, inputs: Inputs) -> Outputs:
        time_s, vehicle = inputs.time_s, inputs.vehicle
        self._orders.tick(time_s, inputs.unix_s, self._mission.machine.state)
        own = self._own_motion(time_s, vehicle)

        received = self._reader.read(inputs.datagrams, inputs.unix_s, self._trusted)
        mail = self._inbox.sort(time_s, received, self._outbox.recent, self._trusted)
        survey = self._surveyor.survey(time_s, own, inputs.measurements, self._target.body(time_s))
        first_hand = [(r.sender, r.sequence, time_s - r.heard_s, r.trusted) for r in survey.reports]
        self._fram.update(time_s, survey.heard, survey.trusted, first_hand, mail.relayed)

        goal = self._goal(inputs, survey)
        position = own.position_ned_m if own else None
        troubles = self._health.troubles(
            time_s, vehicle, position, survey.company, has_target=bool(goal), cleared=inputs.cleared
        )
        records = self._obey(inputs, mail, troubles)
        request = self._mission.step(time_s, vehicle, position, troubles, stop=inputs.stop)
        state, cause = self._mission.machine.state, self._mission.machine.cause
        if state is State.FLOCKING:
            self._orders.run_path(inputs.unix_s)
        setpoint = self._steering.setpoint(
            time_s,
            state,
            own,
            goal,
            survey.claims,
            cleared=inputs.cleared,
            offboard=vehicle.offboard,
        )

        records += self._gossip(time_s, survey)
        if self._outbox.status.due(time_s) or state is State.ENDED:
            records.append(encode_status(self._status(state, troubles, vehicle, goal)))
        heartbeat = None if Trouble.AUTOPILOT_LOST in troubles else vehicle.heartbeat
        fix = self._own_fix(time_s, vehicle, own)
        datagram = self._outbox.pack(
            time_s, inputs.unix_s, heartbeat, fix, vehicle.heading_deg, records
        )
        self._trusted = survey.trusted
        return Outputs(
            datagram, setpoint, request, state, cause, troubles, survey.heard, survey.trusted
        )

    def _own_motion(self, time_s: float, vehicle: VehicleState) -> Motion | None:
        fix, age_s = vehicle.fix, time_s - vehicle.fix_s
        if fix is None or not fix.is_possible() or not age_s <= POSITION_STALE_S:
            return None
        position = self._frame.to_ned(fix.latitude_deg, fix.longitude_deg, fix.altitude_m)
        return Motion(moved(position, fix.velocity_ned_mps, max(age_s, 0)), fix.velocity_ned_mps)

    def _own_fix(self, time_s: float, vehicle: VehicleState, own: Motion | None) -> Fix | None:
        """Carried forward to now, so that every round gives the others a fresh one to measure."""
        if own is None or vehicle.fix is None:
            return None
        # Set once: a fix that the autopilot's link delays would turn the clock back.
        if self._booted_s is None:
            self._booted_s = vehicle.fix_s - vehicle.fix.clock_s
        place = self._frame.to_global(own.position_ned_m)
        return Fix(time_s - self._booted_s, *place, own.velocity_ned_mps)

    def _goal(self, inputs: Inputs, survey: Survey) -> Motion | None:
        if self._orders.place:
            return self._steering.goal_for(Motion(self._orders.place, ZERO))
        path_s = self._orders.path_s(inputs.unix_s)
        sightings = self._neighbours.sightings(survey.trusted)
        target = self._target.locate(inputs.time_s, path_s, sightings)
        return self._steering.goal_for(target) if target else None

    def _obey(self, inputs: Inputs, mail: Mail, troubles: Trouble) -> list[bytes]:
        """Act on the operator's commands. Returns the acknowledgements."""
        acks = []
        for command in mail.commands:
            can_launch = self._mission.launch_event(inputs.vehicle, troubles) is not None
            ack = self._orders.obey(command, self._mission.machine.state, can_launch=can_launch)
            if ack.result is Result.EXPIRED:
                self.dropped["expired command"] += 1
            acks.append(encode_ack(ack))
        return acks

    def _gossip(self, time_s: float, survey: Survey) -> list[bytes]:
        records = []
        if self._outbox.report.due(time_s):
            self._reports_sent += 1
            sequence = self._reports_sent % 65536
            report = gossip.Report(sequence, survey.heard, survey.trusted, survey.levels)
            records.append(gossip.encode_report(report))
            rows = self._fram.rows_to_relay(time_s, self.settings.link.timing.relay_rows)
            records += map(gossip.encode_row, rows)
        if self._outbox.sighting.due(time_s) and (sighting := self._target.sighting(time_s)):
            records.append(gossip.encode_sighting(sighting))
        return records

    def _status(
        self, state: State, troubles: Trouble, vehicle: VehicleState, goal: Motion | None
    ) -> Status:
        settings, observer = self.settings, self._surveyor.observer
        return Status(
            state,
            troubles,
            vehicle.battery_percent,
            self.dropped.total(),
            self._frame.to_global(goal.position_ned_m)[:2] if goal else None,
            (settings.origin.latitude_deg, settings.origin.longitude_deg),
            settings.fence.radius_m,
            convergence_range_m(settings.limits.speed_mps, settings.flock.k_ref),
            observer.shared_radio,
            observer.misplaced,
            self.duplicates,
        )
