"""One vehicle on the ground, seen from outside as a pilot or ground station would see it."""

import math
import os
import shutil
import time

import pytest
from pymavlink.dialects.v20 import development as mavlink

from onboard.base.geo import ZERO, Origin
from sitl.realtime.processes import drain, loopback_socket
from sitl.realtime.px4 import GROUND_STATION_PORT, Px4Fleet, find_px4
from sitl.realtime.standin import StandIn
from tests.fleet import ORIGIN

PX4_MARKS = [
    pytest.mark.px4,
    pytest.mark.skipif(
        not (os.environ.get("CROWDVET_PX4") or shutil.which("px4")),
        reason="PX4 SITL was not found: set CROWDVET_PX4",
    ),
    # PX4's ports are fixed, so only one test can run it at a time.
    pytest.mark.xdist_group("px4"),
]


def px4_case(value):
    return pytest.param(value, marks=PX4_MARKS)


class StandInVehicle:
    def __init__(self, _folder):
        self.standin = StandIn(1, Origin(**ORIGIN), ZERO)
        self.url = f"udpout://127.0.0.1:{self.standin.port}"
        self.set_mode, self.close = self.standin.model.set_mode, self.standin.close

    def lose_gnss(self):
        self.standin.model.estimator.has_gnss = False

    mode = property(lambda self: self.standin.model.mode)
    failsafe = property(lambda self: self.standin.model.failsafe)
    clock_s = property(lambda self: self.standin.model.state(0).fix.clock_s)
    position_ned_m = property(lambda self: self.standin.model.airframe.position_ned_m)
    speed_mps = property(lambda self: math.hypot(*self.standin.model.airframe.velocity_ned_mps[:2]))


class Px4Vehicle:
    def __init__(self, folder):
        self._fleet = Px4Fleet(find_px4(), Origin(**ORIGIN), [ZERO], folder, lean=False)
        (self.url,) = self._fleet.urls
        self._socket = loopback_socket()
        self._link = mavlink.MAVLink(self, 255, 190)
        self._link.robust_parsing = True
        self._newest, self._asked_s = {}, 0

    def write(self, frame):
        self._socket.sendto(frame, ("127.0.0.1", GROUND_STATION_PORT))

    def _command(self, command, *values):
        self._link.command_long_send(1, 1, command, 0, *values, *[0] * (7 - len(values)))

    def _latest(self, kind):
        """What PX4 says from now on: the socket may hold only a backlog."""
        drain(self._socket)
        self._newest.pop(kind, None)
        deadline_s = time.monotonic() + 30
        while kind not in self._newest:
            assert time.monotonic() < deadline_s, self._fleet.failure() or f"no {kind}"
            if time.monotonic() - self._asked_s > 0.05:
                self._asked_s = time.monotonic()
                self._command(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_CURRENT_MODE)
            time.sleep(0.01)
            for datagram, _ in drain(self._socket):
                for message in self._link.parse_buffer(datagram) or ():
                    self._newest[message.get_type()] = message
        return self._newest[kind]

    def set_mode(self, mode):
        self._command(mavlink.MAV_CMD_DO_SET_MODE, 1, mode >> 16 & 255, mode >> 24)

    def lose_gnss(self):
        # Four zero bytes are the same as an integer and as a float.
        self._link.param_set_send(1, 1, b"SIM_GPS_USED", 0, mavlink.MAV_PARAM_TYPE_INT32)

    def close(self):
        self._socket.close()
        self._fleet.close()

    def _motion(self):
        self._fleet.motions()
        time.sleep(0.06)
        return self._fleet.motions()[0]

    mode = property(lambda self: self._latest("CURRENT_MODE").custom_mode)
    failsafe = property(
        lambda self: self._latest("HEARTBEAT").system_status == mavlink.MAV_STATE_CRITICAL
    )
    clock_s = property(lambda self: self._latest("ATTITUDE").time_boot_ms / 1e3)
    position_ned_m = property(lambda self: self._motion().position_ned_m)
    speed_mps = property(lambda self: math.hypot(*self._motion().velocity_ned_mps[:2]))
