"""Puts PX4's own logs on the flight's clock.

A ULog counts from the autopilot's boot, and so does every position that the autopilot gave its
drone. Every boot counts alike, so the positions themselves must agree too.
"""

import contextlib
import heapq
import io
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyulog import ULog

from ground_station.debrief.clocks import ClockMap, Placed
from ground_station.debrief.first_hand import usable_fix
from ground_station.debrief.flight import Flight
from ground_station.debrief.tables import Ground, Happening, Row, Setpoint
from onboard.errors import InputError
from onboard.link import frames, telemetry
from onboard.link.telemetry import Fix

_GLOBAL, _LOCAL = "vehicle_global_position", "vehicle_local_position"
_SETPOINT, _STATUS = "trajectory_setpoint", "vehicle_status"
_SAME_PLACE_M = 1.0
_LEAST_AGREEING = 0.8
_LEAST_ANCHORS = 3
_REBOOT_S = 2.0
# PX4's NAVIGATION_STATE values that have stayed the same in every release.
_MODES = {0: "Manual", 1: "Altitude", 2: "Position", 3: "Mission", 4: "Hold", 5: "Return"}
_MODES |= {12: "Descend", 13: "Termination", 14: "Offboard", 17: "Takeoff", 18: "Land"}
_SEVERITIES = dict.fromkeys("0123", "critical") | {"4": "warning"}

Column = NDArray[Any]


class _Anchor(NamedTuple):
    """A position on both clocks."""

    time_s: float
    fix: Fix


class Px4Log:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            # The library prints its warnings.
            with contextlib.redirect_stdout(io.StringIO()), path.open("rb") as file:
                log = ULog(file, [_GLOBAL, _LOCAL, _SETPOINT, _STATUS])
        except Exception as error:  # A damaged file raises errors of many types.
            raise InputError(f"{path}: cannot be read as PX4's ULog: {error!r:.80}") from None
        if "MAV_SYS_ID" not in log.initial_parameters:
            raise InputError(f"{path}: cannot be read as PX4's ULog: it names no MAV_SYS_ID")
        self.drone = int(log.initial_parameters["MAV_SYS_ID"])
        self._topics: dict[str, dict[str, Column]] = {
            each.name: each.data for each in log.data_list if each.multi_id == 0
        }
        self._messages = [
            (m.timestamp / 1e6, chr(m.log_level), m.message) for m in log.logged_messages
        ]
        if not len(self._columns(_GLOBAL, "lat", "lon", "alt")[0]):
            raise InputError(f"{path}: holds no {_GLOBAL}, so it cannot be lined up")

    def _columns(self, topic: str, *names: str) -> list[Column]:
        """The seconds since boot, and those columns. All are empty if one is missing."""
        data = self._topics.get(topic, {})
        if not data.keys() >= {"timestamp", *names}:
            return [np.empty(0)] * (1 + len(names))
        return [data["timestamp"] / 1e6, *(data[name] for name in names)]

    def agreement(self, anchors: Sequence[_Anchor], ground: Ground) -> list[_Anchor]:
        """The anchors that it covers, or none if it puts the drone elsewhere at those times."""
        boot_s, *place = self._columns(_GLOBAL, "lat", "lon", "alt")
        covered = [each for each in anchors if boot_s[0] <= each.fix.clock_s <= boot_s[-1]]
        clocks_s = [each.fix.clock_s for each in covered]
        logged = zip(*(np.interp(clocks_s, boot_s, column) for column in place), strict=True)
        agreeing = [
            each
            for each, there in zip(covered, logged, strict=True)
            if math.dist(ground.frame.to_ned(*there), ground.frame.to_ned(*each.fix[1:4]))
            <= _SAME_PLACE_M
        ]
        is_enough = len(agreeing) >= max(_LEAST_AGREEING * len(covered), _LEAST_ANCHORS)
        return agreeing if is_enough else []

    def rows(self, clock: ClockMap, ground: Ground) -> Iterator[Row]:
        streams = (self._positions(ground), self._setpoints(), self._modes(), self._texts())
        for row in heapq.merge(*streams, key=lambda row: row.time_s):
            yield row._replace(time_s=clock(row.time_s))

    def _positions(self, ground: Ground) -> Iterator[Row]:
        boot_s, *place = self._columns(_GLOBAL, "lat", "lon", "alt")
        local_s, *velocity = self._columns(_LOCAL, "vx", "vy", "vz")
        speeds = [np.interp(boot_s, local_s, v) if len(v) else boot_s * np.nan for v in velocity]
        for values in zip(boot_s, *place, *speeds, strict=True):
            at_s, latitude_deg, longitude_deg, altitude_m, north, east, down = map(float, values)
            fix = Fix(at_s, latitude_deg, longitude_deg, altitude_m, (north, east, down))
            yield ground.position(at_s, self.drone, "px4", fix)

    def _setpoints(self) -> Iterator[Row]:
        columns = self._columns(_SETPOINT, *(f"velocity[{axis}]" for axis in range(3)))
        for values in zip(*columns, strict=True):
            at_s, *velocity = map(float, values)
            if any(map(math.isfinite, velocity)):
                yield Setpoint(at_s, self.drone, "px4", *velocity)

    def _modes(self) -> Iterator[Row]:
        before = None
        for at_s, *now in zip(*self._columns(_STATUS, "nav_state", "failsafe"), strict=True):
            if now != before:
                mode, failsafe = before = now
                text = f"{_MODES.get(int(mode), f'number {mode}')} mode" + ", in failsafe" * int(
                    failsafe
                )
                yield self._happening(at_s, "px4_mode", "critical" if failsafe else "info", text)

    def _texts(self) -> Iterator[Row]:
        for at_s, level, text in self._messages:
            yield self._happening(at_s, "px4_message", _SEVERITIES.get(level, "info"), text.strip())

    def _happening(self, at_s: float, kind: str, severity: str, text: str) -> Happening:
        text = f"PX4 of drone {self.drone}: {text}"
        return Happening(float(at_s), None, kind, severity, str(self.drone), text)


def line_up_ulogs(
    paths: Sequence[Path], flight: Flight, ground: Ground
) -> Iterator[tuple[Px4Log, ClockMap]]:
    """One that cannot be lined up is left out, with a note. It is never placed by a guess."""
    boots: dict[int, list[list[list[_Anchor]]]] = {}
    for path in paths:
        try:
            log = Px4Log(path)
        except InputError as error:
            flight.notes.append(f"Left out {error}")
            continue
        if log.drone not in boots:
            # The drone's own log is nearer to the autopilot than anything that heard it.
            own = [each for each in flight.logs if each.log.drone == log.drone]
            boots[log.drone] = [_boots(each, log.drone) for each in own or flight.logs[:1]]
        agreeing = [
            anchor
            for of_log in boots[log.drone]
            for anchor in max((log.agreement(each, ground) for each in of_log), key=len, default=[])
        ]
        if not agreeing:
            why = f"its positions are not those of drone {log.drone} in the other logs"
            flight.notes.append(f"Left out {path}: {why}")
            continue
        offsets_s = dict(sorted((e.fix.clock_s, e.time_s - e.fix.clock_s) for e in agreeing))
        yield log, ClockMap(list(offsets_s), list(offsets_s.values()))


def _boots(placed: Placed, drone: int) -> list[list[_Anchor]]:
    """For each boot of the autopilot, the position in each second that arrived most promptly."""
    boots: list[list[_Anchor]] = []
    for anchor in _anchors(placed, drone):
        last = boots[-1][-1] if boots else None
        if last is None or anchor.fix.clock_s < last.fix.clock_s - _REBOOT_S:
            boots.append([anchor])
        elif anchor.fix.clock_s // 1 > last.fix.clock_s // 1:
            boots[-1].append(anchor)
        elif anchor.time_s - anchor.fix.clock_s < last.time_s - last.fix.clock_s:
            boots[-1][-1] = anchor
    return boots


def _anchors(placed: Placed, drone: int) -> Iterator[_Anchor]:
    for moment in placed.log.moments():
        if moment.round and placed.log.drone == drone:
            if fix := usable_fix(moment.round[0]):
                yield _Anchor(placed.to_flight(moment.round[0].vehicle.fix_s), fix)
            continue
        for sender, message_id, payload, _ in frames.FrameReader().read(moment.datagrams, 0.0):
            if (sender, message_id) == (drone, frames.POSITION):
                with contextlib.suppress(telemetry.MalformedError):
                    fix = telemetry.decode_position(payload)
                    yield _Anchor(placed.to_flight(moment.clock_s), fix)
