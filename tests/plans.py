"""Writes plan files in QGroundControl's layout, from places in metres north and east."""

import json

WAYPOINT, RETURN, LAND, TAKEOFF, SPEED, JUMP, CAMERA = 16, 20, 21, 22, 178, 177, 206
YAW, GIMBAL, GATE = 115, 1000, 4501


class Plan:
    def __init__(self, frame, speed_mps=3):
        self._frame = frame
        self.items, self.polygons, self.circles = [], [], []
        self.speed_mps = speed_mps
        self._nested = 0

    def _degrees(self, place):
        return list(self._frame.to_global((*place, 0))[:2])

    def add(self, command, *params, frame=2):
        params = [*params, *[0] * (7 - len(params))]
        item = {"type": "SimpleItem", "command": command, "frame": frame, "params": params}
        self.items.append(
            item | {"autoContinue": True, "doJumpId": len(self.items) + self._nested + 1}
        )
        return self

    def to(self, north_m, east_m, height_m=15, hold_s=0, command=WAYPOINT, frame=3):
        place = self._degrees((north_m, east_m))
        return self.add(command, hold_s, 0, 0, None, *place, height_m, frame=frame)

    def pattern(self, lanes, photo_m=6, run_in_m=5, height_m=15, gates=False):
        """A survey of straight lanes, or a corridor scan of bent ones, flown to and fro."""
        first = len(self.items)
        for number, lane in enumerate(lanes):
            points = [complex(*point) for point in lane[:: -1 if number % 2 else 1]]
            before, after = (
                end + (end - inner) / abs(end - inner) * run_in_m
                for end, inner in (points[:2], points[:-3:-1])
            )
            self.to(before.real, before.imag, height_m)
            for point in points:
                is_end = point in (points[0], points[-1])
                self.to(
                    point.real, point.imag, height_m, command=GATE if gates and is_end else WAYPOINT
                )
                if is_end:
                    self.add(CAMERA, photo_m * (point == points[0]), 0, 1)
            self.to(after.real, after.imag, height_m)
        stored = {"Items": self.items[first:], "TurnAroundDistance": run_in_m}
        item = {"type": "ComplexItem", "complexItemType": "survey"}
        if len(lanes[0]) > 2:
            line = [self._degrees(point) for point in lanes[0]]
            item |= {"complexItemType": "CorridorScan", "polyline": line}
        self._nested += len(self.items) - first - 1
        self.items[first:] = [item | {"TransectStyleComplexItem": stored}]
        return self

    def polygon(self, *corners, inclusion=False):
        outline = [self._degrees(corner) for corner in corners]
        self.polygons.append({"inclusion": inclusion, "polygon": outline, "version": 1})
        return self

    def circle(self, centre, radius_m, inclusion=False):
        circle = {"center": self._degrees(centre), "radius": radius_m}
        self.circles.append({"inclusion": inclusion, "circle": circle, "version": 1})
        return self

    @property
    def data(self):
        mission = {
            "hoverSpeed": self.speed_mps,
            "items": self.items,
            "plannedHomePosition": list(self._frame.to_global((0, 0, 0))),
            "version": 2,
        }
        fence = {"circles": self.circles, "polygons": self.polygons, "version": 2}
        return {"fileType": "Plan", "geoFence": fence, "mission": mission, "version": 1}

    @property
    def text(self):
        return json.dumps(self.data, indent=4)
