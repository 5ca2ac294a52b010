"""Telemetry logs: a big-endian count of Unix microseconds before each MAVLink frame."""

from collections.abc import Iterable
from pathlib import Path

from onboard.link import frames
from onboard.link.extension import DEFAULT_TYPE, Kind, pack_records, record
from onboard.link.idset import encode_ids

STATION_ID = 255
STATION_COMPONENT = 190


class TlogWriter:
    def __init__(
        self, path: Path, unix_s: float, fleet: Iterable[int], extension_type: int = DEFAULT_TYPE
    ) -> None:
        """The first record names `fleet`, the drones that the operator launched."""
        self._file = path.open("wb")
        header = record(Kind.LOG_HEADER, encode_ids(frozenset(fleet)))
        (payload,) = pack_records([header], extension_type)
        writer = frames.FrameWriter(STATION_ID, component_id=STATION_COMPONENT)
        self.write(unix_s, [writer.pack(frames.EXTENSION, payload, unix_s)])

    def write(self, unix_s: float, whole_frames: Iterable[bytes]) -> None:
        stamp = round(unix_s * 1e6).to_bytes(8, "big")
        self._file.writelines(stamp + frame for frame in whole_frames)

    def close(self) -> None:
        self._file.close()
