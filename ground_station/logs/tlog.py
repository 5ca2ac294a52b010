"""Telemetry logs: a big-endian count of Unix microseconds before each MAVLink frame."""

import contextlib
import mmap
import os
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from fastcrc.crc16 import mcrf4xx

from onboard.base.release import VERSION
from onboard.errors import InputError
from onboard.link import frames
from onboard.link.extension import Kind, pack_records, record, unpack_records
from onboard.link.frames import STATION_COMPONENT, STATION_ID
from onboard.link.idset import IdSet, decode_ids, encode_ids
from onboard.link.records.release import encode_release
from onboard.link.signing import SIGNATURE_BYTES
from onboard.link.telemetry import MalformedError
from onboard.settings.link import DEFAULT_TYPE

STAMP_BYTES = 8
_MAGIC = re.compile(b"[\xfd\xfe]")
_MAGIC_V1 = 0xFE
_PUBLIC_KEY_BYTES = 32
# Enough records to tell a file that has no stamps from one with some damage.
_SAMPLED_RECORDS = 50
_RESIDENT_BYTES = 1 << 20
_YEAR_2200_UNIX_S = 7.26e9


class Header(NamedTuple):
    fleet: IdSet
    """The drones that the operator launched. Empty if the station was not told."""
    extension_type: int


class Record(NamedTuple):
    unix_s: float
    frame: bytes
    end: int
    """The offset in the file at which the next record starts."""

    @property
    def is_mavlink1(self) -> bool:
        return self.frame[0] == _MAGIC_V1


def _header_record(unix_s: float, header: Header, operator_public: bytes | None) -> bytes:
    # The header quotes its own record's stamp, which a sender on the air cannot know. That stamp
    # is never a whole millisecond, so it cannot be guessed for a station with a coarse clock.
    stamp = ((round(unix_s * 1e6) - 1) | 1).to_bytes(STAMP_BYTES, "big")
    body = record(Kind.LOG_HEADER, encode_ids(header.fleet) + stamp + (operator_public or b""))
    (payload,) = pack_records([body, encode_release(VERSION)], header.extension_type)
    writer = frames.FrameWriter(STATION_ID, component_id=STATION_COMPONENT)
    return stamp + writer.pack(frames.EXTENSION, payload, unix_s)


def _header_in(stamp: bytes, frame: bytes) -> tuple[Header | None, bytes | None]:
    """The header and the operator's public key, as far as the first record holds them."""
    for _, message_id, payload, _ in frames.FrameReader().read([frame], 0.0):
        if message_id != frames.EXTENSION:
            continue
        extension_type = int.from_bytes(payload[:2], "little")
        with contextlib.suppress(MalformedError):
            for kind, body in unpack_records(payload, extension_type):
                if kind == Kind.LOG_HEADER:
                    fleet, end = decode_ids(body, 0)
                    if body[end : end + STAMP_BYTES] == stamp and stamp[-1] & 1:
                        key = body[end + STAMP_BYTES :][:_PUBLIC_KEY_BYTES]
                        whole = len(key) == _PUBLIC_KEY_BYTES
                        return Header(fleet, extension_type), key if whole else None
    return None, None


class TlogWriter:
    """Nothing is buffered, so a killed process loses nothing that it has written."""

    def __init__(
        self,
        path: Path,
        unix_s: float,
        fleet: Iterable[int],
        extension_type: int = DEFAULT_TYPE,
        *,
        overwrite: bool = True,
        operator_public: bytes | None = None,
    ) -> None:
        """The first record names `fleet`, the drones that the operator launched.

        With `operator_public` in it too, a reader can tell real commands from forged ones.
        """
        if overwrite and path.is_file() and not path.is_symlink():
            # A replay may have the old file mapped, and would crash if it were cut short.
            path.unlink()
        self._file = path.open("wb" if overwrite else "xb", buffering=0)
        header = Header(frozenset(fleet), extension_type)
        self._header = _header_record(unix_s, header, operator_public)
        self._size = 0
        # On a full disk the header waits for the first write that succeeds.
        with contextlib.suppress(OSError):
            self.write(unix_s, [])

    def write(self, unix_s: float, whole_frames: Iterable[bytes]) -> None:
        """Append all of the frames, or raise `OSError` and append none."""
        stamp = round(unix_s * 1e6).to_bytes(STAMP_BYTES, "big")
        data = b"".join(stamp + frame for frame in whole_frames)
        data = data if self._size else self._header + data
        try:
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
        except OSError:
            # Half a record in the middle of the file would derail other programs' readers.
            with contextlib.suppress(OSError):
                self._file.seek(self._size)
                self._file.truncate()
            raise
        self._size += len(data)

    def sync(self) -> None:
        """Wait until what was written would survive a power cut."""
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


class TlogReader:
    """Reads any station's log, skipping what is torn or damaged."""

    def __init__(self, path: Path) -> None:
        try:
            with path.open("rb") as file:
                self._data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        except ValueError:
            raise InputError(f"{path}: the file is empty") from None
        self.path, self.size_bytes = path, len(self._data)
        sample = list(islice(self.records(), _SAMPLED_RECORDS))
        if fault := self._fault(sample):
            self.close()
            raise InputError(f"{path}: {fault}")
        first = sample[0]
        at_start = first.end == STAMP_BYTES + len(first.frame)
        self.header, self.operator_public = (
            _header_in(self._data[:STAMP_BYTES], first.frame) if at_start else (None, None)
        )

    def _fault(self, sample: list[Record]) -> str | None:
        if not sample:
            return "holds no MAVLink frames; expected a .tlog"
        back_to_back = sum(bool(self._frame_at(each.end, in_step=False)) for each in sample)
        if back_to_back and 2 * back_to_back >= len(sample):
            return (
                "has no timestamps: it is a raw MAVLink stream, such as a .raw or .rlog; "
                "expected a .tlog"
            )
        if 2 * sum(each.unix_s > _YEAR_2200_UNIX_S for each in sample) > len(sample):
            return "has no timestamps that a .tlog could have: expected big-endian microseconds"
        return None

    def records(self, offset: int = 0) -> Iterator[Record]:
        data, in_step = self._data, offset > 0
        while match := _MAGIC.search(data, offset + STAMP_BYTES):
            start = match.start()
            frame = self._frame_at(start, in_step and start == offset + STAMP_BYTES)
            in_step = frame is not None
            if frame is None:
                offset = start - STAMP_BYTES + 1
                continue
            offset = start + len(frame)
            if offset // _RESIDENT_BYTES > (start - STAMP_BYTES) // _RESIDENT_BYTES:
                self._release()
            unix_us = int.from_bytes(data[start - STAMP_BYTES : start], "big")
            yield Record(unix_us / 1e6, frame, offset)

    def _release(self) -> None:
        """Pages that have been read would otherwise count as this process's memory."""
        if hasattr(mmap, "MADV_DONTNEED"):
            self._data.madvise(mmap.MADV_DONTNEED)

    def _frame_at(self, start: int, in_step: bool) -> bytes | None:
        """Another dialect's frame cannot be checked, so it counts only after a sound record."""
        head = self._data[start : start + 10].ljust(10, b"\0")
        if head[0] == 0xFD:
            message_id, checked = int.from_bytes(head[7:], "little"), 10 + head[1]
            size = checked + 2 + SIGNATURE_BYTES * (head[2] & 1)
        elif head[0] == _MAGIC_V1:
            message_id, checked = head[5], 6 + head[1]
            size = checked + 2
        else:
            return None
        frame = self._data[start : start + size]
        if len(frame) < size:
            return None
        if message_id not in frames.CRC_EXTRA:
            return frame if in_step else None
        checksum = mcrf4xx(frame[1:checked] + frames.CRC_EXTRA[message_id])
        return frame if checksum == frame[checked] | frame[checked + 1] << 8 else None

    def close(self) -> None:
        self._data.close()
