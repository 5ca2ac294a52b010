"""Finds the user's PX4 SITL, and runs instances of its built-in SIH quadrotor."""

import os
import shutil
import statistics
import struct
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from pymavlink.dialects.v20 import common as mavlink
from pymavlink.quaternion import QuaternionBase

from onboard.base.geo import ZERO, LocalFrame, Motion, Origin, Vector, moved
from onboard.errors import InputError, RunError
from onboard.link.frames import STATION_COMPONENT, STATION_ID
from sitl.realtime.processes import Children, drain, loopback_socket
from sitl.realtime.standin import SAFE_PARAMETERS
from sitl.scenario.vehicles import USUAL, VehicleScenario

_HOW_TO_GET = (
    "Install PX4's prebuilt SITL package, or run `make px4_sitl` in a PX4-Autopilot checkout: "
    "see docs.px4.io/main/en/simulation/px4_sitl_prebuilt_packages. Then name its binary or "
    "build folder with --px4 PATH or CROWDVET_PX4, or put `px4` on the PATH."
)
# PX4's usual ports: each is this one plus the instance number.
GROUND_STATION_PORT = 18570
API_PORT = 14580
_API_PEER_PORT = 14540
_TRUTH_PORT = 19450
_TRUTH_PEER_PORT = 19410
# From here up, every instance sends to the same peer port.
_SHARED_PEER_FROM = 9
_TRUTH_HZ = 25
_TRUTH = "HIL_STATE_QUATERNION"
# PX4 leaves the time in the true state at zero.
_CLOCK = "HIL_ACTUATOR_CONTROLS"
_TRIGGER = "CAMERA_TRIGGER"
_SILENCE_S = 10.0


def find_px4(path: Path | None = None) -> Path:
    """The binary named by `path`, else by CROWDVET_PX4, else `px4` on the PATH."""
    named = path or os.environ.get("CROWDVET_PX4") or shutil.which("px4")
    if not named:
        raise RunError(f"PX4 SITL was not found. {_HOW_TO_GET}")
    for inside in ("", "bin/px4", "px4", "build/px4_sitl_default/bin/px4"):
        binary = Path(named) / inside
        if binary.is_file() and os.access(binary, os.X_OK):
            return binary.resolve()
    raise InputError(f"{named}: no PX4 SITL binary there. {_HOW_TO_GET}")


def _lean_links(instance: int) -> str:
    """Slow telemetry for QGroundControl, only what `fly` asks for, and the true state."""
    api_peer = _API_PEER_PORT + min(instance, _SHARED_PEER_FROM)
    truth, truth_peer = _TRUTH_PORT + instance, _TRUTH_PEER_PORT + instance
    return (
        f"mavlink start -x -r 1000 -u {GROUND_STATION_PORT + instance}\n"
        f"mavlink start -x -m custom -r 4000 -u {API_PORT + instance} -o {api_peer}\n"
        f"mavlink start -m custom -r 5000 -u {truth} -o {truth_peer}\n"
        f"mavlink stream -s {_TRUTH} -r {_TRUTH_HZ} -u {truth}\n"
        f"mavlink stream -s {_CLOCK} -r {_TRUTH_HZ} -u {truth}\n"
        f"mavlink stream -s {_TRIGGER} -r {_TRUTH_HZ} -u {truth}\n"
    )


def _renumbering(instance: int, system_id: int) -> str:
    """PX4's start-up script overwrites MAV_SYS_ID, and its commander reads that only once."""
    if system_id == instance + 1:
        return ""
    return f"param set MAV_SYS_ID {system_id}\ncommander stop\ncommander start\n"


def _settings(parameters: Mapping[str, float]) -> str:
    """PX4 ignores a setting that equals its built-in default, and SITL's own default then wins.

    So they are set again, after SITL's defaults and before the logger starts.
    """
    return "".join(f"param set {name} {value}\n" for name, value in parameters.items())


def airframe_parameters(vehicle: VehicleScenario) -> dict[str, float]:
    """SIH's quadrotor weighs 1 kg. Its own drag is three times a real airframe's."""
    return {"SIH_KDV": vehicle.drag_per_s, "MPC_XY_VEL_MAX": vehicle.max_speed_mps}


def ulogs(folder: Path, instance: int) -> list[Path]:
    """What that instance of a `Px4Fleet` in `folder` has logged."""
    return sorted((folder / f"px4-{instance + 1}" / "log").glob("*/*.ulg"))


class Px4Fleet:
    """Instance `i` has system id `i + 1`, and stands on the ground at `starts_ned_m[i]`."""

    def __init__(
        self,
        binary: Path,
        origin: Origin,
        starts_ned_m: Sequence[Vector],
        folder: Path,
        *,
        lean: bool = True,
        parameters: Sequence[Mapping[str, float]] | None = None,
    ) -> None:
        """`lean` leaves out the streams that nobody reads, so that more vehicles fit on a core.

        `parameters` has each instance's own PX4 parameters.
        """
        count = len(starts_ned_m)
        self.urls = [
            f"udpin://127.0.0.1:{_API_PEER_PORT + i}"
            if i < _SHARED_PEER_FROM
            else f"udpout://127.0.0.1:{API_PORT + i}"
            for i in range(count)
        ]
        self._lean = lean
        self._parameters = parameters or [{}] * count
        self._frame = LocalFrame(origin)
        self._children = Children()
        self._parser = mavlink.MAVLink(None)
        self._parser.robust_parsing = True
        self._seen = [(0.0, Motion(start, ZERO)) for start in starts_ned_m]
        self.clocks_s = [0.0] * count
        self._triggers_s: list[list[float]] = [[] for _ in range(count)]
        self._attitudes_rad = [ZERO] * count
        with ExitStack() as opened:
            try:
                for instance in range(count):
                    loopback_socket(API_PORT + instance).close()
                self._sockets = [
                    opened.enter_context(loopback_socket(_TRUTH_PEER_PORT + i))
                    for i in range(count)
                ]
            except OSError:
                raise RunError("PX4's ports are in use. Stop the other PX4 SITL first.") from None
            opened.enter_context(closing(self._children))
            for instance, start in enumerate(starts_ned_m):
                self._launch(binary, instance, start, folder)
            self._opened = opened.pop_all()

    def _launch(self, binary: Path, instance: int, start_ned_m: Vector, folder: Path) -> None:
        work = folder / f"px4-{instance + 1}"
        work.mkdir()
        names = ("PX4_HOME_LAT", "PX4_HOME_LON", "PX4_HOME_ALT")
        home = zip(names, self._frame.to_global(start_ned_m), strict=True)
        # PX4's own log would cost 200 kB/s for each instance.
        usual = {**SAFE_PARAMETERS, "SIH_KDV": USUAL.drag_per_s, "SDLOG_MODE": -1}
        parameters = {**usual, **self._parameters[instance]}
        environment = {
            "PX4_SIM_MODEL": "sihsim_quadx",
            "PX4_SIMULATOR": "sihsim",
            **{name: f"{value:.7f}" for name, value in home},
            **{f"PX4_PARAM_{name}": str(value) for name, value in parameters.items()},
        }
        if self._lean:
            own_id = _renumbering(instance, int(parameters.get("MAV_SYS_ID", instance + 1)))
            # PX4 takes its links from the first file of this name on the PATH.
            script = _settings(parameters) + own_id + _lean_links(instance)
            (work / "px4-rc.mavlink").write_text(script)
            environment["PATH"] = os.pathsep.join([str(work), *os.get_exec_path()])
        command: list[str | Path] = [binary, "-i", str(instance), "-d", "-w", work]
        if (scripts := binary.parent.parent / "etc").joinpath("init.d-posix").is_dir():
            command.append(scripts)
        self._children.start(command, work.with_suffix(".log"), environment)

    def motions(self) -> list[Motion]:
        """Where SIH's physics has each vehicle, which is not quite where PX4 thinks it is."""
        now_s = time.monotonic()
        for instance, source in enumerate(self._sockets):
            arrived = [
                message
                for datagram, _ in drain(source)
                for message in self._parser.parse_buffer(datagram) or ()
            ]
            triggers = (each for each in arrived if each.get_type() == _TRIGGER)
            self._triggers_s[instance] += [each.time_usec / 1e6 for each in triggers]
            newest = {message.get_type(): message for message in arrived}
            if clock := newest.get(_CLOCK):
                self.clocks_s[instance] = clock.time_usec / 1e6
            if truth := newest.get(_TRUTH):
                position = self._frame.to_ned(truth.lat / 1e7, truth.lon / 1e7, truth.alt / 1e3)
                velocity = (truth.vx / 100, truth.vy / 100, truth.vz / 100)
                self._seen[instance] = (now_s, Motion(position, velocity))
                self._attitudes_rad[instance] = tuple(
                    QuaternionBase(truth.attitude_quaternion).euler
                )
        return [
            Motion(moved(position, velocity, min(now_s - seen_s, 1 / _TRUTH_HZ)), velocity)
            for seen_s, (position, velocity) in self._seen
        ]

    def attitudes_rad(self) -> list[Vector]:
        """Roll, pitch and yaw, as of `motions`."""
        return self._attitudes_rad

    def triggers(self) -> list[list[float]]:
        """How long ago each camera trigger was, of those since this was last asked."""
        taken, self._triggers_s = self._triggers_s, [[] for _ in self._triggers_s]
        pairs = zip(self.clocks_s, taken, strict=True)
        return [[clock_s - at_s for at_s in times_s] for clock_s, times_s in pairs]

    def set_parameter(self, instance: int, name: str, value: float) -> None:
        """An `int` sets one of PX4's integers. No answer is awaited."""
        wire_type = mavlink.MAV_PARAM_TYPE_REAL32
        if isinstance(value, int):
            # PX4 expects an integer's bytes in the float field.
            (value,) = struct.unpack("<f", struct.pack("<i", value))
            wire_type = mavlink.MAV_PARAM_TYPE_INT32
        system_id = int(self._parameters[instance].get("MAV_SYS_ID", instance + 1))
        message = mavlink.MAVLink_param_set_message(system_id, 1, name.encode(), value, wire_type)
        frame = message.pack(mavlink.MAVLink(None, STATION_ID, STATION_COMPONENT))
        self._sockets[instance].sendto(frame, ("127.0.0.1", _TRUTH_PORT + instance))

    def clock_s(self) -> float:
        """The instances' mean time as of `motions`. Each loses whatever time it is kept waiting."""
        return statistics.fmean(self.clocks_s)

    def failure(self) -> str | None:
        oldest_s = time.monotonic() - _SILENCE_S
        silent = (
            f"px4-{number} has sent no true state for {_SILENCE_S:g} s"
            for number, (seen_s, _) in enumerate(self._seen, 1)
            if 0 < seen_s < oldest_s
        )
        return self._children.failure() or next(silent, None)

    @property
    def gives_truth(self) -> bool:
        return all(self.clocks_s) and all(seen_s for seen_s, _ in self._seen)

    def close(self) -> None:
        self._opened.close()
