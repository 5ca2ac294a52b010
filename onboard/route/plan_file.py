"""Reads the two kinds of mission file that ground stations save: `.plan` and `QGC WPL`."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from onboard.base.schema import validate
from onboard.errors import InputError
from onboard.route.items import Item, Reading
from onboard.route.patterns import with_lanes
from onboard.settings.route import Place, Route, Waypoint, Zone
from onboard.settings.yaml_file import read_text

_WPL_COLUMNS = 12
_FENCE_COMMANDS = range(
    mavlink.MAV_CMD_NAV_FENCE_RETURN_POINT, mavlink.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION + 1
)
_KINDS = {dict: "an object", list: "a list", bool: "true or false"}
_MAPS = {
    "KML": re.compile(r"(?=<).{0,2000}?<(\w+:)?kml\b", re.S),
    "GPX": re.compile(r"(?=<).{0,2000}?<gpx\b", re.S),
    "a zip archive, such as KMZ": re.compile("PK\x03\x04"),
    "GeoJSON": re.compile(
        r'(?={)(?!.*"fileType").*"type"\s*:\s*"(Feature|(Multi)?(Point|LineString|Polygon))"', re.S
    ),
}
_FROM_A_MAP = (
    "In QGroundControl's Plan view, add a Corridor Scan for a line or a Survey for an area, "
    "load the shape into it as a KML or SHP file, and save that as a .plan"
)


def read_plan(path: Path) -> Route:
    return parse_plan(read_text(path), str(path))


def parse_plan(text: str, name: str = "plan") -> Route:
    """The route in a file's text. Each line of an `InputError` begins with `name`."""
    text = text.strip("\ufeff\x1a \t\r\n")
    try:
        if kind := next((kind for kind, start in _MAPS.items() if start.match(text)), None):
            raise InputError(f"this is {kind}, and not a mission. {_FROM_A_MAP}")
        if text.startswith("{"):
            reading, zones, notes = _from_json(text)
        elif text.upper().split()[:2] == ["QGC", "WPL"]:
            (reading, notes), zones = _from_wpl(text), []
        else:
            raise InputError("expected a QGroundControl .plan, or a file that begins `QGC WPL 110`")
        if not reading.waypoints:
            raise InputError("the mission has no waypoint")
        waypoints = [validate(Waypoint, each, f"item {each['item']}") for each in reading.waypoints]
        route = {
            "waypoints": waypoints,
            "zones": zones,
            "ends_at_home": reading.ends_at_home,
            "name": Path(name).name,
            "notes": [*reading.notes, *notes],
        }
        return validate(Route, route, "")
    except InputError as error:
        raise InputError("\n".join(f"{name}: {line}" for line in str(error).split("\n"))) from None


def _from_json(text: str) -> tuple[Reading, list[Zone], list[str]]:
    try:
        plan = json.loads(text, object_pairs_hook=_without_duplicates)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not JSON: {error.msg}") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError("not a plan: it is nested too deeply, or holds a huge number") from None
    if plan.get("fileType") != "Plan":
        raise InputError('expected "fileType": "Plan"; open it in QGroundControl and save it again')
    mission = _part(plan, "mission", dict, "the plan")
    fence = _part(plan, "geoFence", dict, "the plan", {})
    for what, section, newest in (("plan", plan, 1), ("mission", mission, 2), ("fence", fence, 2)):
        if (version := _number(section.get("version"), "version")) > newest:
            raise InputError(f"{what} format {version:g} needs a newer crowdvet")
    home = mission.get("plannedHomePosition")
    speed_mps = _number(mission.get("hoverSpeed"), "hoverSpeed")
    reading = Reading(
        list(_json_items(_part(mission, "items", list, "mission"))),
        _place(home, "plannedHomePosition") if isinstance(home, list) and any(home[:2]) else None,
        speed_mps if speed_mps > 0 else None,
    )
    notes = []
    if _part(plan, "rallyPoints", dict, "the plan", {}).get("points"):
        notes.append("rally points are left out: each drone comes back to where it took off")
    if fence.get("breachReturn"):
        notes.append("the breach return point is left out: failsafe.breach decides")
    return reading, list(_zones(fence)), notes


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if found.setdefault(key, value) != value:
            raise InputError(f"the key {key!r:.40} is given twice, with different values")
    return found


def _part(parent: Any, key: str, kind: type, where: str, default: Any = None) -> Any:
    value = parent.get(key) if isinstance(parent, dict) else None
    value = default if value is None else value
    if not isinstance(value, kind):
        raise InputError(f"{where}: expected `{key}` to be {_KINDS[kind]}")
    return value


def _number(value: Any, where: str) -> float:
    """NaN for null, which is how a plan writes a parameter that is not set."""
    try:
        number = math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.inf
    if math.isinf(number) or isinstance(value, bool):
        raise InputError(f"{where}: expected a number, got {value!r:.40}")
    return number


def _whole(value: Any, where: str) -> int:
    number = _number(value, where)
    if not number.is_integer():
        raise InputError(f"{where}: expected a whole number, got {value!r:.40}")
    return int(number)


def _place(value: Any, where: str) -> Place:
    if not isinstance(value, list) or len(value) < 2:
        raise InputError(f"{where}: expected a latitude and a longitude")
    return _number(value[0], where), _number(value[1], where)


def _json_items(entries: list[Any]) -> Iterator[Item]:
    number = 0
    for entry in entries:
        simple = [entry]
        if isinstance(entry, dict) and entry.get("type") == "ComplexItem":
            # A survey or a corridor scan stores the plain items that it stands for.
            where = f"item {number + 1} ({entry.get('complexItemType')!s:.40})"
            pattern = entry.get("TransectStyleComplexItem")
            simple = _part(pattern, "Items", list, where, [])
            if not simple:
                raise InputError(
                    f"{where}: the file holds no waypoints for it. Surveys and corridor scans "
                    "saved by a current QGroundControl do; replace any other pattern"
                )
        items = []
        for each in simple:
            items.append(_json_item(each, number + 1))
            number = items[-1].number
        yield from items if simple == [entry] else with_lanes(items, entry)


def _json_item(entry: Any, number: int) -> Item:
    where = f"item {number}"
    if not isinstance(entry, dict):
        raise InputError(f"{where}: expected an object")
    # Older versions of QGroundControl kept the last three parameters apart.
    first = [entry[key] for key in ("param1", "param2", "param3", "param4") if key in entry]
    params = _part(entry, "params", list, where, first) + _part(
        entry, "coordinate", list, where, []
    )
    if len(params) < 7:
        raise InputError(f"{where}: expected 7 params, got {len(params)}")
    return Item(
        _whole(entry.get("doJumpId", number), f"{where}: doJumpId"),
        _whole(entry.get("command"), f"{where}: command"),
        _whole(entry.get("frame"), f"{where}: frame"),
        [_number(value, f"{where}: params") for value in params[:7]],
    )


def _zones(fence: dict[str, Any]) -> Iterator[Zone]:
    known = ("polygons", "circles", "polygon", "version", "breachReturn", "parameters")
    if unknown := [key for key in fence if key not in known and fence[key]]:
        raise InputError(
            f"geoFence: cannot read `{unknown[0]:.40}`, which may be part of the fence"
        )
    polygons = _part(fence, "polygons", list, "geoFence", [])
    # The first version of the format had one polygon, to stay inside.
    if only := _part(fence, "polygon", list, "geoFence", []):
        polygons = [*polygons, {"inclusion": True, "polygon": only}]
    for number, entry in enumerate(polygons, 1):
        where = f"fence polygon {number}"
        corners = [_place(corner, where) for corner in _part(entry, "polygon", list, where)]
        inclusion = _part(entry, "inclusion", bool, where)
        yield validate(Zone, {"inclusion": inclusion, "corners_deg": corners}, where)
    for number, entry in enumerate(_part(fence, "circles", list, "geoFence", []), 1):
        where = f"fence circle {number}"
        circle = _part(entry, "circle", dict, where)
        zone = {
            "inclusion": _part(entry, "inclusion", bool, where),
            "corners_deg": [_place(circle.get("center"), where)],
            "radius_m": _number(circle.get("radius"), where),
        }
        yield validate(Zone, zone, where)


def _from_wpl(text: str) -> tuple[Reading, list[str]]:
    header, *lines = text.splitlines()
    version = header.replace(",", " ").split()[2:]
    if version not in (["110"], ["120"]):
        raise InputError(f"expected `QGC WPL 110` or `QGC WPL 120`, got {header!r:.40}")
    rows = [line.partition("#")[0] for line in lines]
    # Beside a decimal point, a comma could be a mark between thousands.
    if not any("." in row for row in rows):
        rows = [re.sub(r"(?<=\d),(?=\d+(\s|$))", ".", row) for row in rows]
    items = []
    for line_number, row in enumerate(rows, 2):
        if cells := row.split():
            items.append(_wpl_item(cells, f"line {line_number}"))
    home, notes = None, []
    # In version 110 the first row is the home position, and is not flown. Scripts leave it out.
    if version == ["110"] and items and _is_in_homes_row(first := items[0]):
        if first.frame != mavlink.MAV_FRAME_GLOBAL and first.params[6] > 0:
            notes.append("item 0 is flown: it is above the ground, so it is not the home position")
        else:
            latitude, longitude = items.pop(0).params[4:6]
            home = (latitude, longitude) if latitude or longitude else None
            if home and any(item[1:3] == first[1:3] for item in items):
                notes.append("item 0 is taken for the home position, and is not flown")
    if fence := next((item for item in items if item.command in _FENCE_COMMANDS), None):
        raise fence.refusal("a fence is read only from a .plan file")
    return Reading(items, home, None), notes


def _is_in_homes_row(item: Item) -> bool:
    return item.number == 0 and item.command in (0, mavlink.MAV_CMD_NAV_WAYPOINT)


def _wpl_item(cells: list[str], where: str) -> Item:
    if len(cells) != _WPL_COLUMNS:
        raise InputError(f"{where}: expected {_WPL_COLUMNS} columns between tabs, got {len(cells)}")
    number, _, frame, command = (_whole(cell, where) for cell in cells[:4])
    return Item(number, command, frame, [_number(cell, where) for cell in cells[4:11]])
