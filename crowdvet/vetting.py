"""The vetting half of a drone, for a program that does its own flying and its own I/O."""

import math
import os
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from onboard.agent import Agent, Inputs
from onboard.errors import InputError
from onboard.flight.vehicle import VehicleState
from onboard.host.findings import Findings, findings_of
from onboard.host.identity import save_memory
from onboard.host.installation import read_installation
from onboard.link.telemetry import Fix, Heartbeat
from onboard.sensing import Measurement, SensingSettings


class OwnState(NamedTuple):
    """This drone now, as its autopilot reports it."""

    latitude_deg: float
    longitude_deg: float
    altitude_m: float
    """Above mean sea level."""
    velocity_ned_mps: Sequence[float] = (0.0, 0.0, 0.0)
    airborne: bool = True


class Vetting:
    """One drone's part in the vetting. It opens no socket, and commands no vehicle."""

    def __init__(self, vehicle_file: str | os.PathLike[str]) -> None:
        """Reads the file and its keys, and makes this drone's own key if it has none yet."""
        installation = read_installation(Path(vehicle_file), make_key=True).complete()
        settings, keys = installation.settings, installation.keys
        memory = installation.memory()
        self.rate_hz: float = settings.rate_hz
        """How often to call `step`."""
        self.sensing: SensingSettings = settings.sensing
        """For `open_sources`."""
        self._agent = Agent(settings, keys, memory.unix_s, memory, flies=False)
        self._last: Inputs | None = None

    def step(
        self,
        own: OwnState | None,
        datagrams: Iterable[bytes],
        measurements: Iterable[Measurement],
        *,
        time_s: float | None = None,
        unix_s: float | None = None,
    ) -> tuple[Findings, bytes]:
        """Runs a round on all that has arrived since the last one.

        Returns what it found, and the datagram to send to the other drones, which may be empty.
        `own` is None while the position is unknown. The two clocks default to this computer's:
        `time_s` must never go back, and `unix_s` must agree with the fleet's.
        """
        time_s = time.monotonic() if time_s is None else time_s
        unix_s = time.time() if unix_s is None else unix_s
        if not math.isfinite(time_s + unix_s):
            raise InputError(f"expected finite clocks, got time_s {time_s} and unix_s {unix_s}")
        if self._last and time_s < self._last.time_s:
            raise InputError(f"time_s went back, from {self._last.time_s} to {time_s}")
        # An identity is text, but a system id given as a number is too easy a slip to punish.
        measured = [each._replace(identity=str(each.identity)) for each in measurements]
        inputs = Inputs(
            time_s, unix_s, _vehicle(own, time_s), list(map(bytes, datagrams)), measured
        )
        outputs = self._agent.step(inputs)
        self._last = inputs
        return findings_of(self._agent, inputs, outputs), outputs.datagram

    def save(self) -> None:
        """Keeps the neighbours' keys in `storage.folder`, for a restart. It waits for the disk."""
        settings = self._agent.settings
        if settings.storage.folder is None:
            raise InputError("there is nowhere to save: the vehicle file has no storage.folder")
        if self._last:
            settings.storage.folder.mkdir(parents=True, exist_ok=True)
            memory = self._agent.memory(self._last.unix_s)
            # There is no autopilot's clock here, and the caller's may start again with its process.
            memory = memory._replace(uptime_s=None)
            save_memory(settings.storage.folder, settings.system_id, memory)


def _vehicle(own: OwnState | None, time_s: float) -> VehicleState:
    if own is None:
        return VehicleState()
    if len(own.velocity_ned_mps) != 3:
        raise InputError(f"velocity_ned_mps: expected three numbers, got {own.velocity_ned_mps!r}")
    north, east, down = map(float, own.velocity_ned_mps)
    place = float(own.latitude_deg), float(own.longitude_deg), float(own.altitude_m)
    return VehicleState(
        heartbeat=Heartbeat(custom_mode=0, armed=own.airborne, failsafe=False),
        heartbeat_s=time_s,
        fix=Fix(time_s, *place, (north, east, down)),
        fix_s=time_s,
        airborne=own.airborne,
    )
