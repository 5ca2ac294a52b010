"""Finds a flight's logs, and reads the station's and the drones' alike."""

import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from itertools import groupby, islice
from pathlib import Path
from typing import NamedTuple

from ground_station.logs.clock import Cursor, timed
from ground_station.logs.playback import BATCH, measure
from ground_station.logs.tlog import TlogReader
from onboard.agent import Inputs
from onboard.errors import InputError
from onboard.host.flight_log import SUFFIX, Decision, LogReader

_SUFFIXES = (".tlog", SUFFIX, ".ulg")
_ULOG_MAGIC = b"ULog\x01\x12\x35"
# A drone's steady clock counts from its boot, and its other clock must fit a ROS stamp.
_LATEST_S = 2.0**31


class Moment(NamedTuple):
    clock_s: float
    """On the log's own clock, which never goes back."""
    unix_s: float
    datagrams: list[bytes]
    round: tuple[Inputs, Decision] | None = None


class StationLog:
    drone = None

    def __init__(self, reader: TlogReader) -> None:
        self.path, self.reader, self.extent = reader.path, reader, measure(reader)

    def moments(self) -> Iterator[Moment]:
        for time_s, records in groupby(timed(self.reader, Cursor()), lambda each: each[1].time_s):
            while batch := list(islice(records, BATCH)):
                yield Moment(time_s, batch[-1][1].unix_s or 0.0, [each[0].frame for each in batch])


class DroneLog:
    def __init__(self, path: Path) -> None:
        self.path, self.settings = path, LogReader(path).header.settings
        self.drone = self.settings.system_id
        self.damage: str | None = None
        """Why the last reading stopped early."""

    def moments(self) -> Iterator[Moment]:
        reader, last_s = LogReader(self.path), -_LATEST_S
        try:
            for number, (inputs, decision) in enumerate(reader, 1):
                is_sound = last_s <= inputs.time_s < _LATEST_S and 0 <= inputs.unix_s < _LATEST_S
                if not (is_sound and all(map(math.isfinite, decision.setpoint_ned_mps or ()))):
                    raise InputError(f"{self.path}: round {number} is damaged")
                last_s = inputs.time_s
                yield Moment(last_s, inputs.unix_s, list(inputs.datagrams), (inputs, decision))
        except InputError as error:
            self.damage = f"{error}, so the rest of that log is left out"
        else:
            self.damage = f"{self.path}: torn at the end" if reader.torn else None


Log = StationLog | DroneLog


class Sources(NamedTuple):
    logs: list[Log]
    """The station's come first."""
    ulogs: list[Path]
    notes: list[str]


def open_sources(paths: Iterable[Path], opened: ExitStack) -> Sources:
    """A folder stands for the logs in it, at any depth. An unreadable one there is only noted."""
    found = Sources([], [], [])
    for path, was_named in _files(paths):
        try:
            start = _start_of(path)
            if start.startswith(_ULOG_MAGIC):
                found.ulogs.append(path)
            elif start.startswith((b"\x1f\x8b", b'{"')):
                found.logs.append(DroneLog(path))
            else:
                found.logs.append(StationLog(opened.enter_context(closing(TlogReader(path)))))
        except InputError as error:
            if was_named:
                raise
            found.notes.append(f"Left out {error}")
    if not found.logs:
        wanted = f"expected the station's .tlog, a drone's {SUFFIX}, or a folder that holds them"
        reasons = ["A ULog alone says nothing of the fleet"] if found.ulogs else found.notes[:1]
        raise InputError("; ".join([*reasons, wanted]))
    found.logs.sort(key=lambda log: log.drone or 0)
    return found


def _files(paths: Iterable[Path]) -> Iterable[tuple[Path, bool]]:
    """Each file once, and whether it was named itself."""
    files: dict[Path, tuple[Path, bool]] = {}
    for path in paths:
        if not path.is_dir():
            files[path.resolve()] = (path, True)
            continue
        inside = [each for each in path.rglob("*") if each.name.lower().endswith(_SUFFIXES)]
        if not inside:
            raise InputError(f"{path}: holds no file that ends in {', '.join(_SUFFIXES)}")
        for each in sorted(inside):
            files.setdefault(each.resolve(), (each, False))
    return files.values()


def _start_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(len(_ULOG_MAGIC))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
