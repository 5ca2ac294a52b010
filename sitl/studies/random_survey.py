"""Draws a short survey for the gauntlet."""

import cmath
import math
from typing import Any

from onboard.base.geo import LocalFrame
from onboard.settings.route import Payload
from sitl.scenario import Scenario
from sitl.studies.draws import Dice

_PHOTO_M = 5.0


def random_survey(dice: Dice, scenario: Scenario) -> tuple[list[dict[str, Any]], float]:
    """Its waypoints, and how far they reach from the origin.

    It has more or fewer lanes than drones, and they may be closer than the separation.
    """
    frame, lanes = LocalFrame(scenario.origin), dice.whole(2, min(scenario.drones + 2, 8))
    pitch_m = scenario.flock.separation_m * dice.one_of(0.5, 0.9, 1.6, 3)
    heading, length_m = cmath.rect(1, dice.number(0, math.tau)), dice.number(20, 40)
    skew = dice.number(-0.5, 0.5)
    waypoints, reach_m = [], 0.0
    for lane in range(lanes):
        side_m = (lane - lanes / 2) * pitch_m
        ends = [heading * complex(along_m + skew * side_m, side_m) for along_m in (0, length_m)]
        tasks = (("begins", _PHOTO_M), ("continues", 0))
        for end, (mark, photo_m) in zip(ends[:: -1 if lane % 2 else 1], tasks, strict=True):
            place_deg = [round(x, 7) for x in frame.to_global((end.real, end.imag, 0.0))[:2]]
            params = [photo_m, 0, 1, 0, 0, 0, 0]
            trigger = {"command": Payload.DO_SET_CAM_TRIGG_DIST.value, "params": params}
            waypoints.append({"place_deg": place_deg, "lane": mark, "actions": [trigger]})
            reach_m = max(reach_m, abs(end))
    return waypoints, reach_m
