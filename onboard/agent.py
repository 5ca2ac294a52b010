"""One round of crowdvet, with no sockets, threads or clock.

The flight process, the simulator and log replay all drive this same object.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from onboard.base.geo import LocalFrame, Motion, Vector
from onboard.drill import Drill
from onboard.flight.position import OwnPosition
from onboard.flight.situation import Situation
from onboard.flight.vehicle import Request, VehicleState
from onboard.guidance import Decision, Guidance
from onboard.link.records.alert import Alert
from onboard.link.records.status import State, Status, Trouble, encode_status
from onboard.mission.machine import Event
from onboard.peers.memory import Keys, Memory
from onboard.sensing.measurement import Measurement
from onboard.settings import VehicleSettings
from onboard.settings.route import Action
from onboard.swarm.node import SwarmNode
from onboard.swarm.surroundings import Surroundings
from onboard.trust.bounds import convergence_range_m

__all__ = ["Agent", "Inputs", "Keys", "Memory", "Outputs"]

# A drone that only vets counts its fleet as complete this long after it has left the ground.
_GATHERING_S = 10.0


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
    clock_offsets_s: Mapping[int, float] = {}
    """Each proven neighbour's Unix clock less ours, as it claims."""
    alert: Alert = Alert()
    around: Surroundings | None = None
    own: Motion | None = None
    ghost: bytes = b""
    """In a drill, a second datagram for the swarm link."""
    heading_deg: float | None = None
    """Goes with the setpoint. None leaves the nose as it is."""
    actions: Sequence[Action] = ()
    """Camera and gimbal commands for PX4."""


class Agent:
    def __init__(
        self,
        settings: VehicleSettings,
        keys: Keys,
        last_run_unix_s: float = 0.0,
        memory: Memory | None = None,
        *,
        flies: bool = True,
        transmits: bool = True,
    ) -> None:
        """Nothing signed before `last_run_unix_s` is believed.

        Without `flies` it only vets: it never gives a setpoint or asks anything of the vehicle.
        Without `transmits` nobody hears it, so it waits for no answers.
        """
        self.settings = settings
        self.dropped: Counter[str] = Counter()
        """Bad input from the air, by cause."""
        self._frame = LocalFrame(settings.origin)
        self._position = OwnPosition(settings)
        self._last_run: Memory | None = memory
        self.node = SwarmNode(
            settings, keys, last_run_unix_s, memory or Memory(), self.dropped, transmits=transmits
        )
        self.guidance = Guidance(settings, self.dropped)
        self.drill = Drill(settings, keys)
        self._flies = flies
        self._uptime_s: float | None = None
        self._grounded_s: float | None = None

    def memory(self, unix_s: float) -> Memory:
        """What the next run should be given."""
        return self.node.table.memory(unix_s, self._uptime_s)

    def graph(self) -> dict[int, frozenset[int]]:
        """FRAM's matrix: each drone that this one can reach, and its neighbours."""
        return self.node.fram.graph()

    @property
    def duplicates(self) -> frozenset[int]:
        """The ids that two transmitters are using."""
        return self.node.duplicates

    def within_budget(self, datagrams: list[bytes], dropped: Counter[str]) -> list[bytes]:
        """Cut a flood down to what `step` would read. It changes nothing in the agent."""
        return self.node.reader.within_budget(datagrams, self.node.table.trusted, dropped)

    def step(self, inputs: Inputs) -> Outputs:
        time_s, unix_s, vehicle = inputs.time_s, inputs.unix_s, inputs.vehicle
        node, navigator = self.node, self.guidance.navigator
        own = self._position.motion(time_s, vehicle)
        self._resume_sortie(inputs)
        self.drill.prepare(time_s, node.table)
        around = node.vet(
            time_s,
            unix_s,
            own,
            inputs.datagrams,
            inputs.measurements,
            expelled=navigator.expelled,
            accuracy_m=vehicle.accuracy_m,
        )
        around = self.drill.hide(around)
        lead_s = self._position.clock_lead_s
        now = Situation(time_s, unix_s, vehicle, own, around, inputs.cleared, inputs.stop, lead_s)
        if self._flies:
            decision, state = self.guidance.fly(now), navigator.state
        else:
            decision, state = self._stand_by(now)
        self._follow_sortie(inputs, state)

        gossip, relayed = node.gossip(time_s, unix_s)
        records = [*decision.records, *gossip, *inputs.records]
        if node.outbox.status.due(time_s) or state is State.ENDED:
            records.append(encode_status(self._status(state, vehicle, decision)))
        fix = self._position.to_broadcast(time_s, vehicle, own)
        drilled, ghost = self.drill.step(now, state, fix, inputs.measurements)
        records += drilled + relayed
        heartbeat = None if Trouble.AUTOPILOT_LOST in decision.troubles else vehicle.heartbeat
        datagram = node.outbox.pack(time_s, unix_s, heartbeat, fix, vehicle.heading_deg, records)
        self.drill.note_sent(datagram)
        return Outputs(
            datagram,
            decision.setpoint_ned_mps,
            decision.request,
            state,
            navigator.cause,
            decision.troubles,
            around.heard,
            around.trusted,
            around.clock_offsets_s,
            node.alert,
            around,
            own,
            ghost,
            decision.work.heading_deg,
            decision.work.actions,
        )

    def _resume_sortie(self, inputs: Inputs) -> None:
        """Once the autopilot has said whether it is in the air, the last run's flight is judged."""
        vehicle = inputs.vehicle
        if vehicle.fix is None or vehicle.airborne is None:
            return
        self._uptime_s, memory, self._last_run = vehicle.fix.clock_s, self._last_run, None
        if memory and vehicle.airborne and memory.is_of_this_flight(inputs.unix_s, self._uptime_s):
            self.node.resume_sortie(inputs.time_s)

    def _follow_sortie(self, inputs: Inputs, state: State) -> None:
        time_s, airborne, table = inputs.time_s, inputs.vehicle.airborne, self.node.table
        if self._grounded_s is None or not airborne:
            self._grounded_s = time_s
        has_gathered = not self._flies and time_s - self._grounded_s > _GATHERING_S
        if airborne is False:
            if table.sortie.in_flight:
                table.end_sortie()
        elif not table.sortie.in_flight and (state is State.FLOCKING or has_gathered):
            self.node.begin_sortie(time_s)

    def _stand_by(self, now: Situation) -> tuple[Decision, State]:
        """In place of the flying half. To the station, somebody else has the vehicle."""
        airborne = bool(now.vehicle.airborne)
        state = State.ENDED if now.stop else State.RELEASED if airborne else State.WAITING
        troubles = Trouble(0) if now.own else Trouble.POSITION_STALE
        return Decision(None, None, troubles, None, []), state

    def _status(self, state: State, vehicle: VehicleState, decision: Decision) -> Status:
        settings, scorers, goal = self.settings, self.node.pipeline.scoring, decision.goal
        return Status(
            state,
            decision.troubles,
            vehicle.battery_percent,
            self.dropped.total(),
            self._frame.to_global(goal.position_ned_m)[:2] if goal else None,
            (settings.origin.latitude_deg, settings.origin.longitude_deg),
            settings.fence.radius_m,
            convergence_range_m(settings.limits.speed_mps, settings.flock.k_ref),
            scorers.shared_radio,
            scorers.misplaced,
            self.duplicates,
        )
