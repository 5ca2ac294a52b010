"""Plan files as QGroundControl saves them."""

import json


def plan_text(frame, points_m, height_m, no_fly_m=(), speed_mps=3):
    """The waypoints, and the corners of a no-fly zone, are metres north and east in `frame`."""

    def places(points):
        return [list(frame.to_global((*point, 0))[:2]) for point in points]

    items = [
        {"type": "SimpleItem", "command": 16, "frame": 3, "autoContinue": True, "doJumpId": number}
        | {"params": [0, 0, 0, None, *place, height_m]}
        for number, place in enumerate(places(points_m), 1)
    ]
    polygons = [{"inclusion": False, "polygon": places(no_fly_m), "version": 1}] if no_fly_m else []
    plan = {
        "fileType": "Plan",
        "version": 1,
        "mission": {"version": 2, "hoverSpeed": speed_mps, "items": items},
        "geoFence": {"version": 2, "circles": [], "polygons": polygons},
    }
    return json.dumps(plan)
