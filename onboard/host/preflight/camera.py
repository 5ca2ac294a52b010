"""Checks that PX4 will obey a plan's camera and gimbal items."""

from collections.abc import Iterator

from onboard.host.preflight.facts import Facts, Finding
from onboard.host.px4_params import BY_DISTANCE, for_the_camera
from onboard.settings import VehicleSettings
from onboard.settings.route import Payload

_GIMBAL = {Payload.DO_GIMBAL_MANAGER_PITCHYAW, Payload.DO_MOUNT_CONTROL}
_NO_GIMBAL = -1


def check_camera(settings: VehicleSettings, facts: Facts) -> Iterator[Finding]:
    """Only a survey that the vehicle file names is held back. Any other may never be flown."""
    wanted, route, found = for_the_camera(settings), settings.target.route, facts.parameters
    if not wanted or facts.identity is None:
        return
    if not wanted.keys() <= found.keys():
        yield "wait", f"reading {' and '.join(wanted)} from PX4"
        return
    commands = route.commands if route else set(Payload)
    mode = found["TRIG_MODE"]
    by_distance = Payload.DO_SET_CAM_TRIGG_DIST in commands and mode != BY_DISTANCE
    if by_distance or (Payload.DO_DIGICAM_CONTROL in commands and not mode):
        cure = f"set TRIG_MODE to {BY_DISTANCE} and TRIG_INTERFACE to suit the camera, and reboot"
        cure = "this build has no camera trigger" if mode is None else cure
        holds_back = route is not None and settings.flock.formation == "abreast"
        yield "fix" if holds_back else "warn", f"PX4 will take no photo: {cure}"
    if commands & _GIMBAL and found["MNT_MODE_IN"] in (None, _NO_GIMBAL):
        yield "warn", "PX4 will point no gimbal; if there is one, set MNT_MODE_IN to 4 and reboot"
    if mode == BY_DISTANCE:
        yield "pass", "PX4 triggers the camera by distance"
