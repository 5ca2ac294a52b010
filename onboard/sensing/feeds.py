"""One class for each kind of live source. They raise when they fail; `live` reopens them."""

import logging
import os
import socket
import stat
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from onboard.errors import InputError
from onboard.sensing.measurement import Measurement
from onboard.sensing.readers.decoder import RecordError
from onboard.sensing.readers.formats import AnyFormat
from onboard.sensing.readers.text import TextDecoder
from onboard.sensing.readers.wifi import WifiFrames
from onboard.sensing.recording import Recording
from onboard.settings.sensing import split_source

# A poll's budget. It is several times what a full fleet sends in a round, and it keeps a flood
# from stalling the loop. The kernel discards what then overflows its buffer.
_MAX_BYTES = 1 << 16
_MAX_PACKETS = 1024

# Linux's default holds about 170 small frames. With unicast, 13 drones and their acknowledgements
# make twice that in one round, and a driver may charge 4 KiB for each.
_BUFFER_BYTES = 1 << 22

_EVERY_PROTOCOL = 3
_RADIOTAP_HARDWARE = 803
# Linux's numbers for the options that Python does not name.
_SO_RCVBUFFORCE, _SOL_PACKET, _PACKET_STATISTICS, _PACKET_IGNORE_OUTGOING = 33, 263, 6, 23

_log = logging.getLogger(__name__)


class Feed(Protocol):
    @property
    def dropped(self) -> int: ...

    def poll(self, now_s: float) -> list[Measurement]: ...

    def close(self) -> None: ...


def open_feed(source: str) -> Feed:
    scheme, place, number = split_source(source)
    if scheme == "udp":
        return _Udp(place, number)
    if scheme == "monitor":
        return _Monitor(place)
    if scheme == "serial":
        return _Serial(place, number)
    return _File(Path(place)) if scheme == "file" else _Replay(Path(place))


def _bound(unbound: socket.socket, address: tuple[str, int]) -> socket.socket:
    try:
        unbound.bind(address)
    except OSError:
        unbound.close()
        raise
    unbound.setblocking(False)
    return unbound


def _enlarge_buffer(monitor: socket.socket, interface: str) -> None:
    try:
        monitor.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
    except PermissionError:
        # Without CAP_NET_ADMIN, the kernel grants no more than net.core.rmem_max.
        monitor.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
    if (granted := monitor.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)) < _BUFFER_BYTES:
        _log.warning(
            "monitor://%s: its buffer of %d KiB may lose frames; sysctl -w net.core.rmem_max=%d",
            interface,
            granted // 1024,
            _BUFFER_BYTES,
        )


def _waiting(bound: socket.socket, max_bytes: int) -> Iterator[bytes]:
    for _ in range(_MAX_PACKETS):
        try:
            packet = bound.recv(_MAX_BYTES)
        except BlockingIOError:
            return
        yield packet
        if (max_bytes := max_bytes - len(packet)) <= 0:
            return


class _Udp:
    def __init__(self, host: str, port: int) -> None:
        self._socket = _bound(socket.socket(socket.AF_INET, socket.SOCK_DGRAM), (host, port))
        self._decoder = TextDecoder(live=True)

    @property
    def dropped(self) -> int:
        return self._decoder.dropped

    def poll(self, now_s: float) -> list[Measurement]:
        measurements: list[Measurement] = []
        for datagram in _waiting(self._socket, _MAX_BYTES):
            measurements += self._decoder.feed(datagram)
            measurements += self._decoder.finish()
        return measurements

    def close(self) -> None:
        self._socket.close()


class _Monitor:
    def __init__(self, interface: str) -> None:
        if not hasattr(socket, "AF_PACKET"):
            raise InputError(f"monitor://{interface}: a live interface needs Linux")
        unbound = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._socket = _bound(unbound, (interface, _EVERY_PROTOCOL))
        if self._socket.getsockname()[3] != _RADIOTAP_HARDWARE:
            self._socket.close()
            raise InputError(
                f"monitor://{interface}: not in monitor mode, so its frames have no signal field; "
                f"add one that is: iw dev {interface} interface add mon0 type monitor"
            )
        _enlarge_buffer(self._socket, interface)
        with suppress(OSError):  # Linux before 4.20 lacks the option.
            self._socket.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
        self._frames = WifiFrames()
        self.dropped = 0

    def poll(self, now_s: float) -> list[Measurement]:
        measurements: list[Measurement] = []
        # Each reading gives the frames received and lost to a full buffer since the last one.
        _, lost = struct.unpack("II", self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))
        self.dropped += lost
        for packet in _waiting(self._socket, _MAX_PACKETS * _MAX_BYTES):
            try:
                measurements += self._frames.measure(now_s, packet)
            except RecordError:
                self.dropped += 1
            if len(measurements) >= _MAX_PACKETS:
                break
        return measurements

    def close(self) -> None:
        self._socket.close()


class _Serial:
    def __init__(self, device: str, baud: int) -> None:
        import serial

        # On ESP32 boards these two lines drive reset and boot mode.
        self._port = serial.Serial(baudrate=baud, timeout=0, exclusive=True)
        self._port.port, self._port.dtr, self._port.rts = device, False, False
        try:
            self._port.open()
        except ValueError as error:
            raise InputError(f"serial://{device}:{baud}: {error}") from None
        self._decoder = TextDecoder(live=True)

    @property
    def dropped(self) -> int:
        return self._decoder.dropped

    def poll(self, now_s: float) -> list[Measurement]:
        # A terminal hands over 4 KiB at a time, which a fast port exceeds in one round.
        data = b""
        while len(data) < _MAX_BYTES and (more := self._port.read(_MAX_BYTES)):
            data += more
        return list(self._decoder.feed(data))

    def close(self) -> None:
        self._port.close()


class _File:
    """A named pipe, or a file that another program is writing."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        self._status = os.fstat(self._file)
        if stat.S_ISDIR(self._status.st_mode):
            self.close()
            raise InputError(f"file://{path}: a folder; expected a file or a named pipe")
        self._stream = AnyFormat(live=True)
        self._read_bytes = 0
        self.dropped = 0

    def poll(self, now_s: float) -> list[Measurement]:
        # What the file held before is read for its header, but is not evidence about now.
        stale_bytes = max(self._status.st_size - self._read_bytes, 0)
        try:
            data = os.read(self._file, min(stale_bytes or _MAX_BYTES, _MAX_BYTES))
        except BlockingIOError:
            return []
        if not data:
            self._at_end()
        self._read_bytes += len(data)
        measurements = list(self._stream.feed(data))
        if self._stream.decoder:
            self.dropped += self._stream.decoder.dropped
            self._stream.decoder.dropped = 0
        return [] if stale_bytes else measurements

    def _at_end(self) -> None:
        status = self._path.stat()
        is_pipe = stat.S_ISFIFO(status.st_mode)
        if status.st_ino != self._status.st_ino or (
            not is_pipe and status.st_size < self._read_bytes
        ):
            raise OSError("the file was replaced")
        # The pipe's writer has gone. The next starts a binary format afresh, with its header.
        if is_pipe and not isinstance(self._stream.decoder, TextDecoder):
            self._stream = AnyFormat(live=True)

    def close(self) -> None:
        os.close(self._file)


class _Replay:
    """A recording, played once at its own pace from the first poll. For the bench."""

    def __init__(self, path: Path) -> None:
        self._recording = Recording(path)
        self._rest = iter(self._recording)
        first = next(self._rest)
        self._first_s = first.time_s
        self._next: Measurement | None = first
        self._started_s: float | None = None

    @property
    def dropped(self) -> int:
        return self._recording.dropped

    def poll(self, now_s: float) -> list[Measurement]:
        if self._started_s is None:
            self._started_s = now_s
        until_s = self._first_s + now_s - self._started_s
        due: list[Measurement] = []
        while self._next and self._next.time_s <= until_s and len(due) < _MAX_PACKETS:
            due.append(self._next)
            self._next = next(self._rest, None)
        return due

    def close(self) -> None:
        self._next, self._rest = None, iter(())
