"""Carries the swarm link's bytes over UDP or a serial radio. Nothing here ever blocks."""

import contextlib
import os
import socket
import time
from collections import Counter
from typing import Protocol

import serial

from onboard.errors import InputError, RunError
from onboard.host.bursts import Bursts
from onboard.link.frames import StreamSplitter
from onboard.settings.link import LinkSettings, split_address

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
    problem: str | None
    """Why nothing can be sent at the moment."""
    bursts: Bursts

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
        self.problem: str | None = None
        self.bursts = Bursts()
        host, port = _resolve(settings.listen, "listen")
        self._peers = [_resolve(peer, "peers") for peer in settings.peers]
        self._peers += [(to, port) for to in (settings.broadcast, settings.multicast) if to]
        group = settings.multicast or settings.broadcast
        # A socket bound to an interface's own address does not hear that interface's groups.
        hosts = [host, group] if group and host != "0.0.0.0" else [host]
        self._sockets = [socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in hosts]
        try:
            for each, address in zip(self._sockets, hosts, strict=True):
                _configure(each, settings, host)
                each.bind((address, port))
        except OSError as error:
            self.close()
            raise RunError(f"cannot listen on {settings.listen}: {error.strerror}") from None

    def receive(self) -> list[bytes]:
        received = []
        for each in self._sockets:
            try:
                for _ in range(_MAX_DATAGRAMS):
                    received.append(each.recvfrom(_MAX_DATAGRAM_BYTES))
            except BlockingIOError:
                pass
            except OSError:
                self.faults["receive failed"] += 1
        self.bursts.note(time.monotonic(), [sender for _, sender in received])
        return [datagram for datagram, _ in received]

    def send(self, datagram: bytes) -> None:
        reasons = []
        for peer in self._peers:
            try:
                self._sockets[0].sendto(datagram, peer)
            except OSError as error:
                self.faults["send failed"] += 1
                reasons.append(error.strerror)
        self.problem = None
        if reasons and len(reasons) == len(self._peers):
            self.problem = f"link: cannot send: {reasons[0]}; check the radio and its address"

    def close(self) -> None:
        for each in self._sockets:
            each.close()


def _configure(udp: socket.socket, settings: LinkSettings, host: str) -> None:
    udp.setblocking(False)
    with contextlib.suppress(OSError):
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
    if settings.multicast or settings.broadcast:
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    if settings.multicast:
        interface = socket.inet_aton(host)
        membership = socket.inet_aton(settings.multicast) + interface
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, interface)


class _Serial:
    """A radio that is unplugged goes silent, and is picked up again when it returns."""

    def __init__(self, device: str, baud: int) -> None:
        self.faults: Counter[str] = Counter()
        self.problem: str | None = None
        self.bursts = Bursts()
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
                self.problem = None
        return bool(self._port.is_open)

    def _unplugged(self) -> None:
        self.faults["radio unplugged"] += 1
        self.problem = f"link: the radio at {self._port.port} was unplugged"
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
