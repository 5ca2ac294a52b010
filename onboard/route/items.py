"""Turns MAVLink mission items into a route. Each item is flown, noted as left out, or refused."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pymavlink.dialects.v20 import common as mavlink

from onboard.errors import InputError
from onboard.settings.route import MAX_WAYPOINTS, LaneMark, Payload, Place


class Item(NamedTuple):
    number: int
    """As QGroundControl shows it."""
    command: int
    frame: int
    params: Sequence[float]
    """All seven. NaN stands for one that is not set."""
    lane: LaneMark = "none"

    @property
    def name(self) -> str:
        known = mavlink.enums["MAV_CMD"].get(self.command)
        return str(known.name).removeprefix("MAV_CMD_") if known else f"command {self.command}"

    def refusal(self, why: str) -> InputError:
        return InputError(f"item {self.number} ({self.name}): {why}")


def _commands(*names: str) -> frozenset[int]:
    return frozenset(getattr(mavlink, f"MAV_CMD_{name}") for name in names)


_PLACES = _commands(
    "NAV_WAYPOINT", "NAV_TAKEOFF", "NAV_LOITER_TIME", "NAV_LOITER_UNLIM", "NAV_LOITER_TO_ALT"
)
_HOLDS = _commands("NAV_WAYPOINT", "NAV_LOITER_TIME")
_DELAYS = _commands("NAV_DELAY", "CONDITION_DELAY")
# The flight is the same without these.
_LEFT_OUT = _commands(
    "CONDITION_YAW",
    "DO_CONTROL_VIDEO",
    "DO_DIGICAM_CONFIGURE",
    "DO_LAND_START",
    "DO_SET_ROI",
    "DO_SET_ROI_LOCATION",
    "DO_SET_ROI_NONE",
    "DO_SET_ROI_WPNEXT_OFFSET",
)
_PAYLOAD = frozenset(Payload)
_ONE_SHOT = (0, 0, 0, 0, 1, 0, 0)
_SEA_LEVEL_FRAMES = (mavlink.MAV_FRAME_GLOBAL, mavlink.MAV_FRAME_GLOBAL_INT)
_HOME_FRAMES = (mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT, mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT)
_TERRAIN_FRAMES = (mavlink.MAV_FRAME_GLOBAL_TERRAIN_ALT, mavlink.MAV_FRAME_GLOBAL_TERRAIN_ALT_INT)
_LAST_GROUND_SPEED_TYPE = 1
_DEFAULT_SPEED = -2
# A landing this near the plan's start is taken to mean "come home".
_SAME_FIELD_M = 30.0
_METRES_PER_DEG = 111_195.0
_MAX_STEPS = 20 * MAX_WAYPOINTS
_MOST_NAMED = 8


class Reading:
    """What a list of items comes to. `waypoints` hold the keys of `Waypoint`."""

    def __init__(self, items: Sequence[Item], home: Place | None, speed_mps: float | None) -> None:
        """Raises an `InputError` that names each item that a flock cannot fly."""
        self.waypoints: list[dict[str, Any]] = []
        self.ends_at_home = False
        self._home = home
        self._speed_mps = self._first_speed_mps = speed_mps
        self._last: Item | None = None
        """The item that ends the flight, once there is one."""
        self._left_out: dict[str, dict[int, None]] = {}
        self._actions: list[dict[str, Any]] = []
        """Those of the newest waypoint. The first also takes any that come before it."""
        self._gate_m = 0.0
        self._heading_deg: float | None = None
        # Some planners write 0 for every heading, and mean none.
        self._has_headings = any(
            item.params[3] != 0 for item in items if item.command == mavlink.MAV_CMD_NAV_WAYPOINT
        )
        problems: dict[str, None] = {}
        for item in _unrolled(items):
            try:
                self._read(item)
            except InputError as error:
                problems[str(error)] = None
        if problems:
            more = [f"and {len(problems) - _MOST_NAMED} more"] * (len(problems) > _MOST_NAMED)
            raise InputError("\n".join([*list(problems)[:_MOST_NAMED], *more]))

    @property
    def notes(self) -> list[str]:
        return [
            f"item{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}: {what}"
            for what, numbers in self._left_out.items()
        ]

    def _note(self, item: Item, what: str) -> None:
        self._left_out.setdefault(what, {})[item.number] = None

    def _read(self, item: Item) -> None:
        if item.command in _PAYLOAD:
            self._act(item)
        elif item.command == mavlink.MAV_CMD_DO_GIMBAL_MANAGER_CONFIGURE:
            pass  # Each drone takes control of its gimbal whenever it points it.
        elif item.command == mavlink.MAV_CMD_CONDITION_GATE:
            gate, before = place_of(item), self._last_place()
            self._gate_m = math.hypot(*way_m(before, gate)) if gate and before else 0.0
        elif item.command == mavlink.MAV_CMD_CONDITION_YAW and item.params[3] != 1:
            self._heading_deg = None if math.isnan(item.params[0]) else item.params[0] % 360
        elif item.command in _LEFT_OUT:
            self._note(item, f"{item.name} is left out, since crowdvet does not pass it on")
        elif item.command == mavlink.MAV_CMD_DO_CHANGE_SPEED:
            self._change_speed(item)
        elif self._last:
            raise item.refusal(f"it comes after item {self._last.number}, which ends the flight")
        elif item.command in _PLACES:
            self._go(item)
        elif item.command in _DELAYS:
            if not item.params[0] >= 0:
                raise item.refusal("waiting for a time of day is not supported; give seconds")
            self._add({"item": item.number, "hold_s": item.params[0]})
        elif item.command == mavlink.MAV_CMD_NAV_RETURN_TO_LAUNCH:
            self._last, self.ends_at_home = item, True
        elif item.command == mavlink.MAV_CMD_NAV_LAND:
            self._land(item)
        else:
            raise item.refusal("a flock of multicopters cannot carry it out; remove it")

    def _add(self, waypoint: dict[str, Any]) -> None:
        if self.waypoints:
            self._actions, self._gate_m = [], 0.0
        self.waypoints.append(waypoint | {"actions": self._actions})

    def _act(self, item: Item) -> None:
        command, params = item.command, item.params
        if command == Payload.IMAGE_START_CAPTURE and params[2] == 1:
            # This way it goes through PX4's trigger, which fires any camera and reports it.
            command, params = Payload.DO_DIGICAM_CONTROL.value, _ONE_SHOT
        given = [None if math.isnan(value) else value for value in params]
        self._actions.append({"command": command, "params": given, "after_m": self._gate_m})

    def _last_place(self) -> Place | None:
        places = (point.get("place_deg") for point in reversed(self.waypoints))
        return next(filter(None, places), None)

    def _change_speed(self, item: Item) -> None:
        kind, speed_mps = item.params[:2]
        if kind > _LAST_GROUND_SPEED_TYPE:
            self._note(item, "a climb or descent speed is left out, since limits.climb_mps sets it")
        elif speed_mps > 0:
            self._speed_mps = speed_mps
        elif speed_mps == _DEFAULT_SPEED:
            self._speed_mps = self._first_speed_mps

    def _go(self, item: Item) -> None:
        if item.frame in _TERRAIN_FRAMES:
            raise item.refusal("heights above terrain are not supported; use relative or AMSL")
        if item.frame not in (*_SEA_LEVEL_FRAMES, *_HOME_FRAMES):
            raise item.refusal(f"frame {item.frame} is not supported; use relative or AMSL heights")
        place, height_m = place_of(item), item.params[6]
        if item.command == mavlink.MAV_CMD_NAV_TAKEOFF:
            self._home = self._home or place
        if item.command == mavlink.MAV_CMD_NAV_LOITER_UNLIM:
            self._last = item
        hold_s = item.params[0] if item.command in _HOLDS else 0.0
        yaw_deg = item.params[3]
        points = item.command == mavlink.MAV_CMD_NAV_WAYPOINT and self._has_headings
        self._add(
            {
                "item": item.number,
                "place_deg": place,
                "height_m": None if math.isnan(height_m) else height_m,
                "above_sea": item.frame in _SEA_LEVEL_FRAMES,
                # The link carries no more than this, and no flock is that fast.
                "speed_mps": self._speed_mps and min(self._speed_mps, 25),
                "hold_s": hold_s if hold_s > 0 else 0.0,
                "heading_deg": yaw_deg % 360
                if points and not math.isnan(yaw_deg)
                else self._heading_deg,
                "lane": item.lane,
            }
        )

    def _land(self, item: Item) -> None:
        self._last, self.ends_at_home = item, True
        place = place_of(item) or self._last_place()
        away_m = math.hypot(*way_m(self._home, place)) if place and self._home else 0.0
        if away_m > _SAME_FIELD_M:
            raise item.refusal(
                f"it lands {away_m:.0f} m from the plan's start, but each drone lands where it "
                "took off; end with Return, or end with a waypoint and command `land` there"
            )
        self._note(item, "each drone lands where it took off, not at this point")


def place_of(item: Item) -> Place | None:
    """None for "where the vehicle is", which plans write as zeros or leave unset."""
    latitude, longitude = item.params[4:6]
    if math.isnan(latitude) != math.isnan(longitude):
        raise item.refusal("expected both a latitude and a longitude")
    return None if math.isnan(latitude) or latitude == longitude == 0 else (latitude, longitude)


def way_m(start: Place, end: Place) -> tuple[float, float]:
    """North and east."""
    east_deg = ((end[1] - start[1] + 180) % 360 - 180) * math.cos(math.radians(end[0]))
    return (end[0] - start[0]) * _METRES_PER_DEG, east_deg * _METRES_PER_DEG


def _unrolled(items: Sequence[Item]) -> Iterator[Item]:
    """The items in the order flown. As in PX4, each jump is taken its number of times in all."""
    index_of = {item.number: index for index, item in enumerate(items)}
    taken = [0] * len(items)
    index = steps = 0
    while index < len(items):
        item, steps = items[index], steps + 1
        if steps > _MAX_STEPS:
            raise InputError(f"with its jumps, the plan has more than {MAX_WAYPOINTS} waypoints")
        if item.command != mavlink.MAV_CMD_DO_JUMP:
            yield item
        elif item.params[0] not in index_of:
            raise item.refusal(f"there is no item {item.params[0]:g} to jump to")
        elif not item.params[1] >= 0:
            raise item.refusal("it repeats for ever; give a number of repeats")
        elif taken[index] < item.params[1]:
            taken[index] += 1
            index = index_of[int(item.params[0])]
            continue
        index += 1
