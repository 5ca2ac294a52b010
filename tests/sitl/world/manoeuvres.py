"""Flies fixed manoeuvres on PX4 SITL, and the same commands on the model.

`python -m tests.sitl.world.manoeuvres` prints the model's error against the stored recording.
With `--record` it first flies PX4, and replaces that recording.

SIH's sensors are noisy, so PX4's true velocity wanders by about 0.4 m/s, differently in every
flight. The recording is therefore the mean of several vehicles.
"""

import itertools
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
from pymavlink.dialects.v20 import common as mavlink

from onboard.base.geo import ZERO, LocalFrame
from onboard.flight.vehicle import Mode, Request
from sitl.realtime.processes import loopback_socket
from sitl.realtime.px4 import API_PORT, Px4Fleet, airframe_parameters, find_px4
from sitl.scenario import Scenario
from sitl.scenario.vehicles import USUAL
from sitl.world.autopilot_model import AutopilotModel
from sitl.world.dynamics import Airframe

RECORDING = Path(__file__).with_name("px4_manoeuvres.csv")
_COLUMNS = "north_m,east_m,down_m,north_mps,east_mps,down_mps"
_ROW_S, _STEP_S = 0.2, 0.04
_VEHICLES = 6
_ORIGIN = Scenario().origin
_RETURN_HEIGHT_M = 70.0
_VELOCITY_ONLY = 0b0101_1100_0111


def _at(speed_mps):
    return [
        (f"step {speed_mps}", 6, (speed_mps, 0, 0)),
        (f"reversal {speed_mps}", 7, (-speed_mps, 0, 0)),
        (f"turn {speed_mps}", 5, (0, speed_mps, 0)),
        (f"climb {speed_mps}", 3, (0, speed_mps, -3)),
        (f"climb {speed_mps}", 4, (0, speed_mps, 1.5)),
        (f"stop {speed_mps}", 5, ZERO),
    ]


def _leaving(name, mode, duration_s, north_mps, east_mps):
    return [("run-up", 7, (north_mps, east_mps, 0)), (name, duration_s, mode)]


# A name, whole seconds, and a velocity setpoint, one of PX4's own modes, or None for silence.
LEGS = [
    ("climb 0", 6, (0, 0, -3)),
    ("climb 0", 3, (0, 0, 1.5)),
    ("climb 0", 3, ZERO),
    *(leg for speed_mps in (2, 6, 12, 15) for leg in _at(speed_mps)),
    *_leaving("silence 2", None, 7, 0, -2),
    *_leaving("silence 7", None, 10, 0, -7),
    *_leaving("silence 12", None, 12, 0, -12),
    *_leaving("hold 12", Mode.HOLD, 11, -8.5, -8.5),
    *_leaving("land 7", Mode.LAND, 7, 0, 7),
    *_leaving("return 7", Mode.RETURN, 13, 0, -7),
]


def _by_step(legs):
    return [(name, order) for name, for_s, order in legs for _ in range(round(for_s / _STEP_S))]


class _Px4:
    def __init__(self, instance, socket):
        self._instance, self._socket = instance, socket
        self._link = mavlink.MAVLink(self, 255, 190)

    def write(self, frame):
        self._socket.sendto(frame, ("127.0.0.1", API_PORT + self._instance))

    def command(self, command, *values):
        values = [*values, *[0] * (7 - len(values))]
        self._link.command_long_send(self._instance + 1, 1, command, 0, *values)

    def set_mode(self, mode):
        self.command(mavlink.MAV_CMD_DO_SET_MODE, 1, mode >> 16 & 255, mode >> 24)

    def set_velocity(self, setpoint):
        head = 0, self._instance + 1, 1, mavlink.MAV_FRAME_LOCAL_NED, _VELOCITY_ONLY
        self._link.set_position_target_local_ned_send(*head, *ZERO, *setpoint, *ZERO, 0, 0)


def _obey(autopilot, order, before):
    if isinstance(order, tuple):
        autopilot.set_velocity(order)
        if before is None or isinstance(before, Mode):
            autopilot.set_mode(Mode.OFFBOARD)
    elif order and order is not before:
        autopilot.set_mode(order)


def _pilot(px4, arm_s, legs, track):
    """A generator that is sent each new time and true motion of one vehicle."""
    for count in itertools.count():
        clock_s, (position, _) = yield
        assert clock_s < arm_s + 60, "PX4 did not take off"
        px4.set_velocity((0, 0, -2))
        if position[2] < -10:
            break
        if count % 25 == 0 and clock_s > arm_s and position[2] > -1:
            px4.set_mode(Mode.OFFBOARD)
            px4.command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)
    began_s, steps, orders = clock_s + 6, _by_step(legs), [ZERO] * 3
    while (step := round((clock_s - began_s) / _STEP_S)) < len(steps):
        orders.append(steps[step][1] if step >= 0 else ZERO)
        # PX4 refuses offboard mode until it has had a setpoint, so ask more than once.
        _obey(px4, orders[-1], orders[-4])
        clock_s, (position, velocity) = yield
        track.append([clock_s - began_s, *position, *velocity])


def fly_px4(legs=LEGS, vehicle=USUAL):
    """True position and velocity, by vehicle and row. Each vehicle is in a world of its own."""
    starts, tracks = [ZERO] * _VEHICLES, [[] for _ in range(_VEHICLES)]
    parameters = [airframe_parameters(vehicle) | {"RTL_RETURN_ALT": _RETURN_HEIGHT_M}] * _VEHICLES
    with (
        tempfile.TemporaryDirectory() as work,
        closing(Px4Fleet(find_px4(), _ORIGIN, starts, Path(work), parameters=parameters)) as fleet,
        loopback_socket() as socket,
    ):
        # All draw the same noise at the same time, so they take off well apart.
        pilots = {k: _pilot(_Px4(k, socket), 10 + 9 * k, legs, tracks[k]) for k in range(_VEHICLES)}
        for pilot in pilots.values():
            next(pilot)
        while pilots:
            assert not fleet.failure(), fleet.failure()
            time.sleep(0.004)
            before_s, motions = list(fleet.clocks_s), fleet.motions()
            for k in [k for k in pilots if fleet.clocks_s[k] != before_s[k]]:
                try:
                    pilots[k].send((fleet.clocks_s[k], motions[k]))
                except StopIteration:
                    del pilots[k]
    rows_s = np.arange(round(sum(for_s for _, for_s, _ in legs) / _ROW_S)) * _ROW_S
    columns = (np.array(track).T for track in tracks)
    return np.array([[np.interp(rows_s, t, each) for each in rest] for t, *rest in columns]).mT


def fly_model(recording, legs=LEGS, vehicle=USUAL):
    """The same rows. The model takes PX4's place and velocity only when a run-up begins."""
    model = AutopilotModel(LocalFrame(_ORIGIN), Airframe(ZERO, vehicle))
    model.request(Request.ARM)
    model.return_height_m = _RETURN_HEIGHT_M
    rows, last_name, before = [], None, None
    for step, (name, order) in enumerate(_by_step(legs)):
        if not step or name == "run-up" != last_name:
            *place, north_mps, east_mps, _ = recording[len(rows)].tolist()
            model.airframe = Airframe(tuple(place), vehicle)
            model.airframe.trim(0j, complex(north_mps, east_mps))
        if step % round(_ROW_S / _STEP_S) == 0:
            rows.append([*model.airframe.position_ned_m, *model.airframe.velocity_ned_mps])
        _obey(model, order, before)
        model.advance(_STEP_S)
        last_name, before = name, order
    return np.array(rows)


def names(legs=LEGS):
    """Each row's manoeuvre."""
    return np.array([name for name, _ in _by_step(legs)[:: round(_ROW_S / _STEP_S)]])


def errors_mps(recording, legs=LEGS, vehicle=USUAL):
    """The root mean square of the model's velocity error, by manoeuvre."""
    squares = ((fly_model(recording, legs, vehicle) - recording)[:, 3:] ** 2).sum(axis=1)
    by_row = names(legs)
    return {name: float(np.sqrt(squares[by_row == name].mean())) for name, _, _ in legs}


def stored():
    return np.loadtxt(RECORDING, delimiter=",", skiprows=1)


if __name__ == "__main__":
    if "--record" in sys.argv:
        np.savetxt(RECORDING, fly_px4().mean(axis=0), "%.2f", ",", header=_COLUMNS, comments="")
    for manoeuvre, error_mps in errors_mps(stored()).items():
        print(f"{manoeuvre:12} {error_mps:.2f} m/s")
