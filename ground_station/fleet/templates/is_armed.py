"""Exits with 3 if this drone is armed, and with 4 if its service runs but does not say.

    is-armed PREFIX running|stopped

The installed release runs this, so it uses only what every release has. A service that runs holds
the autopilot's port, so its flight log is read. Otherwise PX4 is asked.
"""

import json
import re
import sys
import time
import zlib
from pathlib import Path

import yaml

ARMED, UNKNOWN = 3, 4
# The log is flushed every second, and PX4 sends a heartbeat as often.
WAIT_S = 3.0
PIECE_BYTES = 1 << 16


def armed_in_the_log(folder: Path) -> bool | None:
    """None unless the newest log is still growing."""
    logs = sorted(folder.glob("flight-*.jsonl.gz"), key=lambda path: path.name.split("-")[2])
    if not logs:
        return None
    unpacker, rest, last = zlib.decompressobj(16 + zlib.MAX_WBITS), b"", None
    with logs[-1].open("rb") as file:
        for is_new in (False, True):
            time.sleep(WAIT_S * is_new)
            while piece := file.read(PIECE_BYTES):
                *lines, rest = (rest + unpacker.decompress(piece)).split(b"\n")
                last = lines[-1] if lines and is_new else last
    if last is None:
        return None
    heartbeat = json.loads(last)["vehicle"]["heartbeat"]
    return bool(heartbeat and heartbeat[1])


def armed_by_its_heartbeat(url: str) -> bool:
    from pymavlink import mavutil

    scheme, _, place = url.partition("://")
    device, *baud = re.split(r":(\d+)$", place)
    try:
        if scheme == "serial":
            link = mavutil.mavlink_connection(device, baud=int(baud[0]) if baud else 57600)
        else:
            link = mavutil.mavlink_connection(
                f"{scheme.replace('tcpout', 'tcp')}:{place}", retries=0
            )
        if scheme == "udpout":
            link.mav.heartbeat_send(mavutil.mavlink.MAV_TYPE_ONBOARD_CONTROLLER, 8, 0, 0, 0)
        until_s = time.monotonic() + WAIT_S
        while time.monotonic() < until_s:
            beat = link.recv_match(type="HEARTBEAT", blocking=True, timeout=0.2)
            if beat and beat.autopilot == mavutil.mavlink.MAV_AUTOPILOT_PX4:
                return bool(beat.base_mode & mavutil.mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
    except OSError:
        pass
    return False


def main(prefix: str, service: str) -> int:
    settings = Path(f"{prefix}/etc/crowdvet")
    vehicle = yaml.safe_load((settings / "vehicle.yaml").read_bytes())
    folder = (vehicle.get("storage") or {}).get("folder")
    folder = folder and (Path(prefix + folder) if folder.startswith("/") else settings / folder)
    armed = armed_in_the_log(folder) if folder else None
    if armed is None and service == "running":
        return UNKNOWN
    if armed is None:
        url = (vehicle.get("autopilot") or {}).get("url", "udpin://127.0.0.1:14540")
        armed = armed_by_its_heartbeat(url)
    return ARMED if armed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
