"""Where a beacon's bytes come from, and where they go."""

import contextlib
import re
import select
import socket
import time
from collections import Counter
from typing import Protocol

import serial

from onboard.errors import InputError, RunError
from onboard.settings.link import LinkSettings, split_address

_WAIT_S = 0.05
_READ_BYTES = 4096


class Source(Protocol):
    def read(self) -> bytes:
        """What has arrived. It waits a moment if nothing has."""

    def close(self) -> None: ...


def open_source(name: str, dropped: Counter[str]) -> Source:
    if device := re.fullmatch(r"serial://([^\0]+):(\d{3,7})", name):
        return _SerialSource(device[1], int(device[2]), dropped)
    with contextlib.suppress(ValueError):
        if name.startswith("udp://"):
            return _UdpSource(split_address(name.removeprefix("udp://")), dropped)
    raise InputError(f"--from: expected udp://HOST:PORT or serial://DEVICE:BAUD, got {name!r}")


class _UdpSource:
    """It keeps to the first host that it hears, since whatever it reads is sent as proven."""

    def __init__(self, address: tuple[str, int], dropped: Counter[str]) -> None:
        self._dropped = dropped
        self._host: str | None = None
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind(address)
        except (OSError, UnicodeError) as error:
            self._socket.close()
            raise RunError(f"--from: cannot listen on {address[0]}:{address[1]}: {error}") from None

    def read(self) -> bytes:
        if not select.select([self._socket], [], [], _WAIT_S)[0]:
            return b""
        datagram, (host, _) = self._socket.recvfrom(_READ_BYTES)
        self._host = self._host or host
        if host != self._host:
            self._dropped["another host"] += 1
            return b""
        # Some phone apps send each NMEA sentence without its line end.
        return datagram + b"\n" if datagram.startswith(b"$") else datagram

    def close(self) -> None:
        self._socket.close()


class _SerialSource:
    def __init__(self, device: str, baud: int, dropped: Counter[str]) -> None:
        self._dropped = dropped
        try:
            self._port = serial.Serial(device, baud, timeout=_WAIT_S)
        except (OSError, ValueError) as error:
            raise RunError(f"--from: cannot open {device}: {error}") from None

    def read(self) -> bytes:
        try:
            if not self._port.is_open:
                self._port.open()
            return bytes(self._port.read(_READ_BYTES))
        except OSError:
            self._dropped["receiver unplugged"] += self._port.is_open
            self._port.close()
            time.sleep(_WAIT_S)
            return b""

    def close(self) -> None:
        self._port.close()


class UdpSender:
    """Sends as `link` says, but from a port of its own, so it can run beside the station."""

    def __init__(self, link: LinkSettings, dropped: Counter[str]) -> None:
        host, port = split_address(link.listen)
        self._dropped = dropped
        self._peers = list(map(split_address, link.peers))
        self._peers += [(group, port) for group in (link.broadcast, link.multicast) if group]
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind((host, 0))
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            interface = socket.inet_aton(self._socket.getsockname()[0])
            self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, interface)
        except (OSError, UnicodeError) as error:
            self._socket.close()
            raise RunError(f"cannot send from {host}: {error}") from None

    def send(self, datagram: bytes) -> None:
        for peer in self._peers:
            try:
                self._socket.sendto(datagram, peer)
            except (OSError, UnicodeError):
                self._dropped["send failed"] += 1

    def close(self) -> None:
        self._socket.close()
