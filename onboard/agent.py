"""One round of crowdvet, with no sockets, threads or clock.

The flight process, the simulator and log replay all drive this same object.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from onboard.base.geo import LocalFrame, Vector
from onboard.flight.machine import Event
from onboard.flight.pilot import Decision, Pilot
from onboard.flight.position import OwnPosition
from onboard.flight.situation import Situation
from onboard.flight.vehicle import Request, VehicleState
from onboard.link.status import State, Status, Trouble, encode_status
from onboard.sensing.measurement import Measurement
from onboard.settings import VehicleSettings
from onboard.swarm.member import Keys, Member
from onboard.trust.bounds import convergence_range_m

__all__ = ["Agent", "Inputs", "Keys", "Outputs"]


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
    records: Sequence[bytes] = ()
    """The host's own, to go out with this round's datagram."""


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
        self._frame = LocalFrame(settings.origin)
        self._position = OwnPosition(settings)
        self._member = Member(settings, keys, last_run_unix_s, self.dropped)
        self.pilot = Pilot(settings, self.dropped)
        self._under_way = False

    def graph(self) -> dict[int, frozenset[int]]:
        """FRAM's matrix: each drone that this one can reach, and its neighbours."""
        return self._member.fram.graph()

    @property
    def duplicates(self) -> frozenset[int]:
        """The ids that two transmitters are using."""
        return frozenset(self._member.neighbours.clashes_s)

    def within_budget(self, datagrams: list[bytes], dropped: Counter[str]) -> list[bytes]:
        """Cut a flood down to what `step` would read. It changes nothing in the agent."""
        return self._member.reader.within_budget(datagrams, self._member.survey.trusted, dropped)

    def step(self, inputs: Inputs) -> Outputs:
        time_s, unix_s, vehicle = inputs.time_s, inputs.unix_s, inputs.vehicle
        member, navigator = self._member, self.pilot.navigator
        own = self._position.motion(time_s, vehicle)
        around = member.vet(
            time_s, unix_s, own, inputs.datagrams, inputs.measurements, under_way=self._under_way
        )
        decision = self.pilot.fly(
            Situation(time_s, unix_s, vehicle, own, around, inputs.cleared, inputs.stop)
        )
        self._under_way |= navigator.state is State.FLOCKING

        records = [*decision.records, *member.gossip(time_s), *inputs.records]
        if member.outbox.status.due(time_s) or navigator.state is State.ENDED:
            records.append(encode_status(self._status(vehicle, decision)))
        heartbeat = None if Trouble.AUTOPILOT_LOST in decision.troubles else vehicle.heartbeat
        fix = self._position.to_broadcast(time_s, vehicle, own)
        return Outputs(
            member.outbox.pack(time_s, unix_s, heartbeat, fix, vehicle.heading_deg, records),
            decision.setpoint_ned_mps,
            decision.request,
            navigator.state,
            navigator.cause,
            decision.troubles,
            around.heard,
            around.trusted,
        )

    def _status(self, vehicle: VehicleState, decision: Decision) -> Status:
        settings, survey, goal = self.settings, self._member.survey, decision.goal
        return Status(
            self.pilot.navigator.state,
            decision.troubles,
            vehicle.battery_percent,
            self.dropped.total(),
            self._frame.to_global(goal.position_ned_m)[:2] if goal else None,
            (settings.origin.latitude_deg, settings.origin.longitude_deg),
            settings.fence.radius_m,
            convergence_range_m(settings.limits.speed_mps, settings.flock.k_ref),
            survey.shared_radio,
            survey.misplaced,
            self.duplicates,
        )
