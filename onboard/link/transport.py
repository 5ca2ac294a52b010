"""Carries the swarm link's bytes over UDP or a serial radio. Nothing here ever blocks."""

import contextlib
import os
import socket
import time
from collections import Counter
from typing import Protocol

import serial

from onboard.errors import InputError, RunError
from onboard.link.frames import StreamSplitter
from onboard.link.settings import LinkSettings, split_address

_MAX_DATAGRAM_BYTES = 2048
# Bounds one round's reading: about 5 ms of system calls.
_MAX_DATAGRAMS = 4096
_RECEIVE_BUFFER_BYTES = 4 << 20
_MAX_SERIAL_READ_BYTES = 16384
_MAX_SERIAL_BACKLOG_S = 0.25
_REOPEN_S = 1.0


class Transport(Protocol):
    faults: Counter[str]
    """Failed sends and reads, by cause."""

    def receive(self) -> list[bytes]:
        """Everything that has arrived, oldest first."""

    def send(self, datagram: bytes) -> None: ...

    def close(self) -> None: ...


def open_transport(settings: LinkSettings) -> Transport:
    return _Serial(settings.serial, settings.baud) if settings.serial else _Udp(settings)


def _resolve(address: str, key: str) -> tuple[str, int]:
    host, port = split_address(address)
    try:
        return socket.gethostbyname(host), port
    except (OSError, UnicodeError):
        raise InputError(f"link.{key}: cannot find the host {host}") from None


class _Udp:
    def __init__(self, settings: LinkSettings) -> None:
        self.faults: Counter[str] = Counter()
        host, port = _resolve(settings.listen, "listen")
        self._peers = [_resolve(peer, "peers") for peer in settings.peers]
        self._peers += [(to, port) for to in (settings.broadcast, settings.multicast) if to]
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._bind(settings, host, port)
        except OSError as error:
            self._socket.close()
            raise RunError(f"cannot listen on {settings.listen}: {error.strerror}") from None

    def _bind(self, settings: LinkSettings, host: str, port: int) -> None:
        option = self._socket.setsockopt
        self._socket.setblocking(False)
        with contextlib.suppress(OSError):
            option(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
        group = settings.multicast or settings.broadcast
        if group:
            option(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            option(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        if settings.multicast:
            interface = socket.inet_aton(host)
            membership = socket.inet_aton(settings.multicast) + interface
            option(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
            option(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, interface)
        # A socket bound to an interface's own address does not hear that interface's groups.
        self._socket.bind((group if group and host != "0.0.0.0" else host, port))

    def receive(self) -> list[bytes]:
        datagrams = []
        for _ in range(_MAX_DATAGRAMS):
            try:
                datagrams.append(self._socket.recv(_MAX_DATAGRAM_BYTES))
            except BlockingIOError:
                break
            except OSError:
                self.faults["receive failed"] += 1
                break
        return datagrams

    def send(self, datagram: bytes) -> None:
        for peer in self._peers:
            try:
                self._socket.sendto(datagram, peer)
            except OSError:
                self.faults["send failed"] += 1

    def close(self) -> None:
        self._socket.close()


class _Serial:
    """A radio that is unplugged goes silent, and is picked up again when it returns."""

    def __init__(self, device: str, baud: int) -> None:
        self.faults: Counter[str] = Counter()
        self._splitter = StreamSplitter(lambda: self.faults.update(["serial noise"]))
        self._max_backlog_bytes = baud / 10 * _MAX_SERIAL_BACKLOG_S
        self._reopen_at_s = 0.0
        try:
            self._port = serial.Serial(device, baud, timeout=0, exclusive=True)
        except (OSError, ValueError) as error:
            raise RunError(f"cannot open the radio at {device}: {error}") from None

    def _is_open(self) -> bool:
        if not self._port.is_open and time.monotonic() >= self._reopen_at_s:
            self._reopen_at_s = time.monotonic() + _REOPEN_S
            with contextlib.suppress(OSError):
                self._port.open()
        return bool(self._port.is_open)

    def _unplugged(self) -> None:
        self.faults["radio unplugged"] += 1
        self.close()

    def receive(self) -> list[bytes]:
        try:
            if self._is_open():
                return list(self._splitter.feed(self._port.read(_MAX_SERIAL_READ_BYTES)))
        except OSError:
            self._unplugged()
        return []

    def send(self, datagram: bytes) -> None:
        try:
            if not self._is_open():
                return
            # A position that waits in a queue arrives as a false one. Drop it instead.
            # The write bypasses pyserial, which spins while the port's buffer is full.
            full = self._port.out_waiting > self._max_backlog_bytes
            if full or os.write(self._port.fileno(), datagram) < len(datagram):
                self.faults["radio busy"] += 1
        except BlockingIOError:
            self.faults["radio busy"] += 1
        except OSError:
            self._unplugged()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._port.close()
