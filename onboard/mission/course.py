"""Where the target is at any time, as a result of the operator's commands and nothing else.

Times are on the operator's clock. So every drone that has the same commands has the same target,
whenever and in whatever order it came by them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from onboard.base.geo import ZERO, Motion, moved
from onboard.errors import InputError
from onboard.flight.limits import inside
from onboard.link.records.commands import Command, Verb
from onboard.link.records.progress import WRAP
from onboard.mission.paths import on_path
from onboard.mission.planner import Planner
from onboard.route.abreast import Abreast, Sweep
from onboard.route.track import Phase, Trajectory
from onboard.route.zones import Airspace
from onboard.settings.route import Route
from onboard.survey.surveyor import Along

# From arming to offboard mode takes about this long, and PX4 climbs at MPC_TKO_SPEED.
_LAUNCH_S = 8.0
_TAKEOFF_MPS = 1.5


@dataclass(frozen=True, slots=True)
class Course:
    planner: Planner
    airspace: Airspace
    track: Trajectory | None = None
    """None while the scripted path or the named system is followed."""
    track_from_s: float = 0.0
    """On the clock of `run_s`, as is `climb_from_s`."""
    climb: Trajectory | None = None
    """A height that the operator has set. It replaces that of the path or the track."""
    climb_from_s: float = 0.0
    ran_s: float = 0.0
    running_since_s: float | None = None
    """None while the fleet is told to hold, or has yet to start."""
    lacks_route: bool = False
    """The route has been ordered, and this drone does not have it."""
    name: int = 0
    """The stamp of the command that gave the track, modulo `WRAP`."""

    @classmethod
    def configured(cls, planner: Planner, sweeps: Sequence[Sweep] = ()) -> Self:
        target = planner.settings.target
        if target.path == "route" and target.route is None:
            raise InputError(f"target.plan: {target.plan} has not been read")
        track = planner.route(planner.at_origin(), target.route, sweeps) if target.route else None
        return cls(planner, planner.airspace(target.route), track)

    def run_s(self, time_s: float) -> float:
        """For how long the target has been free to move."""
        since_s = self.running_since_s
        return self.ran_s + (0.0 if since_s is None else max(time_s - since_s, 0.0))

    def left_s(self, time_s: float) -> float:
        """Until the end of the track, if nobody says hold."""
        if self.track is None:
            return 0.0
        return max(self.track_from_s + self.track.duration_s - self.run_s(time_s), 0.0)

    def stage(self, time_s: float) -> tuple[Phase, int]:
        """The phase, and the number of the plan's item that is being flown to."""
        if self.track is None:
            return Phase.PATH, 0
        _, stop = self.track.at(self.run_s(time_s) - self.track_from_s)
        if self.left_s(time_s) or self.running_since_s is None or self.lacks_route:
            return stop.phase, stop.item
        return Phase.DESCENT if stop.phase is Phase.HOME else Phase.ARRIVED, stop.item

    def target(self, time_s: float, followed: Motion | None = None) -> Motion | None:
        """The point that the flock centres on. None while the named system is lost."""
        settings, run_s = self.planner.settings, self.run_s(time_s)
        if self.track:
            motion, _ = self.track.at(run_s - self.track_from_s)
        elif settings.target.system_id is None:
            motion = self._above(on_path(settings.target, run_s))
        elif followed:
            motion = self._above(followed)
        else:
            return None
        position, velocity = motion
        if self.climb:
            (height, rate), _ = self.climb.at(run_s - self.climb_from_s)
            position, velocity = (*position[:2], height[2]), (*velocity[:2], rate[2])
        paused = self.running_since_s is None and (self.track or not followed)
        return Motion(position, ZERO if paused else velocity)

    def along(self, time_s: float) -> Along:
        return Along(self.name, self.track, self.run_s(time_s) - self.track_from_s)

    def place(self, time_s: float, drone: int) -> Motion | None:
        """That drone's own, if it has one in a formation."""
        agreed = self.track if isinstance(self.track, Abreast) and self.track.sweeps else None
        offset = agreed and agreed.offset(self.along(time_s).time_s, drone)
        centre = offset and self.target(time_s)
        if not (offset and centre):
            return None
        running = self.running_since_s is not None
        return Motion(moved(centre[0], offset[0], 1), moved(centre[1], offset[1], running))

    def _above(self, target: Motion) -> Motion:
        """At the flock's height, and inside the fence."""
        settings = self.planner.settings
        above = (*target.position_ned_m[:2], -settings.flock.height_m)
        centre = inside(settings.fence, above, settings.fence.margin_m)
        return Motion(centre, target.velocity_ned_mps if centre == above else ZERO)

    def running(self, time_s: float) -> Self:
        if self.running_since_s is not None:
            return self
        return replace(self, running_since_s=time_s)

    def after(self, command: Command, route: Route | None, sweeps: Sequence[Sweep] = ()) -> Self:
        """`route` is the one that the command names. Raises `RefusalError`."""
        time_s, verb = command.issued_unix_us / 1e6, command.verb
        if command.grounded and verb in (Verb.TAKEOFF, Verb.START):
            return self._launched(time_s) if verb is Verb.START else self._rewound()
        if verb in (Verb.HOLD, Verb.TAKEOFF):
            return replace(self, ran_s=self.run_s(time_s), running_since_s=None)
        if verb is Verb.START:
            return self.running(time_s)
        start, run_s = self._departure(command), self.run_s(time_s)
        if command.height_m is not None:
            climb = self.planner.climb(start, command.height_m)
            return replace(self, climb=climb, climb_from_s=run_s)
        # A track that waits for the flock to climb hands that wait on to the next.
        onward = replace(self, track_from_s=max(run_s, self.track_from_s), lacks_route=False)
        onward = replace(onward, name=command.issued_unix_us % WRAP)
        if command.target_deg:
            place = self.planner.frame.to_ned(*command.target_deg, 0.0)[:2]
            return replace(onward, track=self.planner.transit(start, place, self.airspace))
        if verb is Verb.HOME:
            return replace(onward, track=self.planner.home(start, self.airspace)).running(time_s)
        if route is None:
            return replace(onward, track=self.planner.stay(start), lacks_route=True)
        track, airspace = self.planner.route(start, route, sweeps), self.planner.airspace(route)
        return replace(onward, track=track, airspace=airspace, climb=None)

    def _rewound(self) -> Self:
        """Whatever ran while the fleet stood on the ground, a flight begins at the beginning."""
        if self.planner.settings.target.start_unix_s is not None and self.track is None:
            return self
        return replace(self, ran_s=0.0, running_since_s=None, track_from_s=0.0, climb_from_s=0.0)

    def _launched(self, time_s: float) -> Self:
        """A track must not run away from drones that have yet to climb to it."""
        wait_s = _LAUNCH_S + self.planner.settings.flock.height_m / _TAKEOFF_MPS
        return replace(self._rewound().running(time_s), track_from_s=wait_s)

    def _departure(self, command: Command) -> Motion:
        """Only the station can say, for all drones alike, where a named system was."""
        place = command.departure_deg or command.target_deg
        north_m, east_m, _ = self.planner.frame.to_ned(*place, 0.0) if place else ZERO
        start = self.target(command.issued_unix_us / 1e6, Motion((north_m, east_m, 0.0), ZERO))
        assert start
        return start
