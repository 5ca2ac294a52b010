"""Shows the fleet to QGroundControl, one way.

QGroundControl takes any link on which it hears a vehicle's system id for a way to command that
vehicle, and switches to it when the real link drops. So no frame here carries a drone's id. The
drones go as air traffic (ADSB_VEHICLE), which has no buttons. QGroundControl reads traffic only
from a vehicle that it knows, so the station poses as one disarmed antenna tracker.
"""

import contextlib
import math
import socket
from collections.abc import Sequence
from typing import Literal

from pymavlink.dialects.v20 import common as mavlink

from ground_station.assessment.picture import Picture
from ground_station.assessment.verdict import Verdict
from onboard.errors import InputError
from onboard.link import frames
from onboard.link.cadence import Every
from onboard.link.idset import IdSet
from onboard.link.telemetry import Fix
from onboard.settings.link import split_address

ForwardAs = Literal["traffic", "frames"]

_PERIOD_S = 0.25
# No country registers aircraft in this block of addresses. The system id is added to it.
_ICAO_BLOCK = 0xF00000
# 254 is the usual target, and 255 is QGroundControl itself.
_CARRIER_IDS = range(253, 0, -1)
_VALID = (
    mavlink.ADSB_FLAGS_VALID_COORDS
    | mavlink.ADSB_FLAGS_VALID_ALTITUDE
    | mavlink.ADSB_FLAGS_VALID_HEADING
    | mavlink.ADSB_FLAGS_VALID_VELOCITY
    | mavlink.ADSB_FLAGS_VERTICAL_VELOCITY_VALID
    | mavlink.ADSB_FLAGS_VALID_CALLSIGN
)


def as_traffic(picture: Picture, sender: mavlink.MAVLink) -> list[bytes]:
    """The tracker's heartbeat, then a traffic report for each real aircraft."""
    aircraft = picture.aircraft
    sender.srcSystem = _carrier_id(aircraft)
    messages = [
        sender.heartbeat_encode(
            mavlink.MAV_TYPE_ANTENNA_TRACKER,
            mavlink.MAV_AUTOPILOT_GENERIC,
            base_mode=0,
            custom_mode=0,
            system_status=mavlink.MAV_STATE_STANDBY,
        )
    ]
    for drone in sorted(aircraft & picture.identities.keys()):
        identity = picture.identities[drone]
        if identity.fix:
            age_s = max(picture.time_s - identity.fix_s, 0)
            messages.append(_report(drone, _callsign(picture, drone), identity.fix, age_s))
    packed = []
    for message in messages:
        packed.append(bytes(message.pack(sender)))
        sender.seq = (sender.seq + 1) % 256
    return packed


def as_frames(picture: Picture, heard: Sequence[frames.Frame]) -> list[bytes]:
    """The aircraft's own heartbeats and positions, unless two transmitters share the id."""
    shown = picture.aircraft - picture.duplicates
    standard = (frames.HEARTBEAT, frames.POSITION)
    return [whole for sender, kind, _, whole in heard if sender in shown and kind in standard]


def _carrier_id(aircraft: IdSet) -> int:
    return next((k for k in _CARRIER_IDS if k not in aircraft), 254)


def _callsign(picture: Picture, drone: int) -> str:
    """At most eight characters."""
    marks = {
        "REJ": picture.verdict(drone) is Verdict.REJECTED,
        "SIL": drone not in picture.on_air,
        "DUP": drone in picture.duplicates,
        "NEW": drone not in picture.launched,
    }
    return f"D{drone} {next((mark for mark, applies in marks.items() if applies), '')}".strip()


def _report(drone: int, callsign: str, fix: Fix, age_s: float) -> mavlink.MAVLink_message:
    north_mps, east_mps, down_mps = fix.velocity_ned_mps
    return mavlink.MAVLink_adsb_vehicle_message(
        ICAO_address=_ICAO_BLOCK + drone,
        lat=round(fix.latitude_deg * 1e7),
        lon=round(fix.longitude_deg * 1e7),
        altitude_type=mavlink.ADSB_ALTITUDE_TYPE_GEOMETRIC,
        altitude=round(fix.altitude_m * 1e3),
        heading=round(math.degrees(math.atan2(east_mps, north_mps)) * 100) % 36000,
        hor_velocity=round(math.hypot(north_mps, east_mps) * 100),
        ver_velocity=round(-down_mps * 100),
        callsign=callsign.encode(),
        emitter_type=mavlink.ADSB_EMITTER_TYPE_UAV,
        tslc=min(int(age_s), 255),
        flags=_VALID,
        squawk=0,
    )


class Forwarder:
    """The socket is never read, so nothing reaches the swarm link through it."""

    def __init__(self, address: str, form: ForwardAs = "traffic") -> None:
        try:
            host, port = split_address(address)
            self._to = (socket.gethostbyname(host), port)
        except ValueError as error:
            raise InputError(f"--forward: {error}") from None
        except OSError:
            raise InputError(f"--forward: cannot find the host in {address}") from None
        self._form = form
        self._sender = mavlink.MAVLink(None, srcComponent=mavlink.MAV_COMP_ID_AUTOPILOT1)
        self._period = Every(_PERIOD_S, 0.0)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def show(self, picture: Picture, heard: Sequence[frames.Frame]) -> None:
        if self._form == "frames":
            self._send(as_frames(picture, heard))
        elif self._period.due(picture.time_s):
            self._send(as_traffic(picture, self._sender))

    def _send(self, whole_frames: Sequence[bytes]) -> None:
        for frame in whole_frames:
            # QGroundControl may not be running, which is no concern of the station's.
            with contextlib.suppress(OSError):
                self._socket.sendto(frame, self._to)

    def close(self) -> None:
        self._socket.close()
