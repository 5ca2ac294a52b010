"""What a rehearsal sees: where the drones truly are, and what they say of themselves."""

import contextlib
import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple, TextIO

from onboard.base.geo import Vector
from onboard.host.journal import in_words
from onboard.link.extension import Kind, unpack_records
from onboard.link.frames import EXTENSION, POSITION, FrameReader
from onboard.link.records import readiness
from onboard.link.records.agreement import differing_keys
from onboard.link.records.progress import Progress, decode_progress
from onboard.link.records.status import State, Status, Trouble, decode_status
from onboard.link.telemetry import MalformedError
from onboard.route.track import Phase
from onboard.route.zones import Zones
from onboard.settings import VehicleSettings
from sitl.world.safety import BREACH_M, TOO_CLOSE_M, beyond_fence_m, crossed_fence, too_close

# None of these keeps a drone from taking off.
_HARMLESS_ON_THE_GROUND = Trouble.TARGET_LOST


class Pair(NamedTuple):
    gap_m: float
    ids: tuple[int, int]
    time_s: float


class Breach(NamedTuple):
    beyond_m: float
    drone: int
    time_s: float


class Tracks:
    """The truth, from the autopilots' physics. Gaps cover every pair, on the ground too."""

    def __init__(self, ids: Sequence[int], spots_ned_m: Sequence[Vector], csv: TextIO) -> None:
        self.positions_ned_m = dict(zip(ids, spots_ned_m, strict=True))
        self.closest: Pair | None = None
        self.breach: Breach | None = None
        """The furthest that a drone has been outside its fence."""
        self.highest_m = dict.fromkeys(ids, 0.0)
        self._csv = csv
        csv.write("time_s,id,north_m,east_m,down_m\n")

    def note(self, time_s: float, positions_ned_m: Sequence[Vector]) -> None:
        self.positions_ned_m = dict(zip(self.positions_ned_m, positions_ned_m, strict=True))
        for drone, (north_m, east_m, down_m) in self.positions_ned_m.items():
            self._csv.write(f"{time_s:.3f},{drone},{north_m:.3f},{east_m:.3f},{down_m:.3f}\n")
            self.highest_m[drone] = max(self.highest_m[drone], -down_m)
        for (one, here), (other, there) in combinations(self.positions_ned_m.items(), 2):
            gap_m = math.dist(here, there)
            if self.closest is None or gap_m < self.closest.gap_m:
                self.closest = Pair(gap_m, (one, other), time_s)

    def note_fence(
        self,
        time_s: float,
        vehicles: Sequence[VehicleSettings],
        zones: Zones | None,
        reports: "Reports",
    ) -> None:
        for vehicle in vehicles:
            drone = vehicle.system_id
            status, progress = reports.statuses.get(drone), reports.progress.get(drone)
            state = status.state if status else State.WAITING
            landing = progress is not None and progress.phase in (Phase.HOME, Phase.DESCENT)
            place = self.positions_ned_m[drone]
            beyond_m = beyond_fence_m(vehicle.fence, zones, place, state, landing=landing)
            if beyond_m > (self.breach.beyond_m if self.breach else 0):
                self.breach = Breach(beyond_m, drone, time_s)

    def failures(self) -> list[str]:
        closest, breach, found = self.closest, self.breach, []
        if closest and closest.gap_m < TOO_CLOSE_M:
            found.append(too_close(*closest.ids, closest.gap_m, closest.time_s))
        if breach and breach.beyond_m > BREACH_M:
            found.append(crossed_fence(breach.drone, breach.beyond_m, breach.time_s))
        return found


class Reports:
    """The newest that each drone has sent."""

    def __init__(self, ids: Sequence[int], extension_type: int) -> None:
        self.ids = ids
        self.statuses: dict[int, Status] = {}
        self.positioned: set[int] = set()
        """All that have sent a position, those that only vet included."""
        self.progress: dict[int, Progress] = {}
        self._readiness: dict[int, readiness.Readiness] = {}
        self._agreements: dict[int, bytes] = {}
        self._extension_type = extension_type
        self._reader = FrameReader()

    def hear(self, datagrams: list[bytes]) -> None:
        for frame in self._reader.read(datagrams, 0.0):
            sender, message_id, payload = frame[:3]
            if message_id == POSITION:
                self.positioned.add(sender)
            elif message_id == EXTENSION and sender in self.ids:
                with contextlib.suppress(MalformedError):
                    for kind, body in unpack_records(payload, self._extension_type):
                        self._file(sender, kind, body)

    def _file(self, sender: int, kind: int, body: bytes) -> None:
        if kind == Kind.STATUS:
            self.statuses[sender] = decode_status(body)
        elif kind == Kind.READINESS:
            arrived = readiness.decode_readiness(body)
            self._readiness[sender] = readiness.updated(self._readiness.get(sender), arrived)
        elif kind == Kind.AGREEMENT:
            self._agreements[sender] = body
        elif kind == Kind.PROGRESS:
            self.progress[sender] = decode_progress(body)

    def all_at(self, *phases: Phase) -> bool:
        return all(i in self.progress and self.progress[i].phase in phases for i in self.ids)

    @property
    def route_left_s(self) -> int:
        return max((progress.left_s for progress in self.progress.values()), default=0)

    def in_state(self, *states: State) -> list[int]:
        return [drone for drone, status in sorted(self.statuses.items()) if status.state in states]

    def all_in(self, *states: State) -> bool:
        return len(self.in_state(*states)) == len(self.ids)

    def with_trouble(self, trouble: Trouble) -> list[int]:
        return [drone for drone, each in sorted(self.statuses.items()) if trouble in each.troubles]

    def is_ready(self, drone: int) -> bool:
        status = self.statuses.get(drone)
        return (
            status is not None
            and status.state is State.WAITING
            and not status.troubles & ~_HARMLESS_ON_THE_GROUND
        )

    def needs_a_person(self, drone: int) -> bool:
        status, checks = self.statuses.get(drone), self._readiness.get(drone)
        differs = status is not None and Trouble.SETTINGS_DIFFER in status.troubles
        return differs or bool(checks and any(each.verdict == "fix" for each in checks.problems))

    def describe(self, drone: int) -> str:
        status = self.statuses.get(drone)
        if status is None:
            return f"drone {drone} has not been heard"
        words = [in_words(trouble.name or "") for trouble in status.troubles]
        if keys := differing_keys(self._agreements).get(drone):
            words.append(f"it differs in {', '.join(keys)}")
        if status.state is State.WAITING and drone in self._readiness:
            words += [f"{each.check}: {each.message}" for each in self._readiness[drone].problems]
        return "; ".join([f"drone {drone} is {in_words(status.state.name)}", *words])
