"""Joins a station to the swarm link, its log and QGroundControl."""

import contextlib
import socket
import time
from typing import Literal

from ground_station.assessment.fleet import Fleet
from ground_station.logs.recorder import Recorder
from ground_station.source import Control
from ground_station.state import Json
from ground_station.station import Station
from onboard.errors import InputError
from onboard.host.transport import Transport
from onboard.settings.link import split_address


class Forwarder:
    """One way: the socket is never read, so nothing reaches the swarm link through it."""

    def __init__(self, address: str) -> None:
        try:
            host, port = split_address(address)
            self._to = (socket.gethostbyname(host), port)
        except ValueError as error:
            raise InputError(f"--forward: {error}") from None
        except OSError:
            raise InputError(f"--forward: cannot find the host in {address}") from None
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def send(self, frame: bytes) -> None:
        # QGroundControl may not be running, which is no concern of the station's.
        with contextlib.suppress(OSError):
            self._socket.sendto(frame, self._to)

    def close(self) -> None:
        self._socket.close()


class Live:
    kind: Literal["live"] = "live"

    def __init__(
        self,
        station: Station,
        transport: Transport,
        recorder: Recorder,
        forwarder: Forwarder | None = None,
    ) -> None:
        self.station = station
        self._transport = transport
        self._recorder = recorder
        self._forwarder = forwarder

    @property
    def fleet(self) -> Fleet:
        return self.station.fleet

    @property
    def unix_s(self) -> float:
        return self.station.unix_s

    def poll(self, elapsed_s: float) -> bool:
        datagrams = self._transport.receive()
        time_s, unix_s = self.station.time_s + elapsed_s, time.time()
        self.fleet.listener.dropped.update(self._transport.faults)
        self._transport.faults.clear()
        heard, to_send = self.station.step(
            time_s, unix_s, datagrams, *self._recorder.alarms(time_s)
        )
        for frame in to_send:
            self._transport.send(frame)
        self._recorder.write(time_s, unix_s, [*(frame[3] for frame in heard), *to_send])
        if self._forwarder:
            for frame in self.station.to_forward(heard):
                self._forwarder.send(frame)
        return False

    def control(self, request: Control) -> None:
        raise InputError("a live link cannot be paused or wound")

    def controls(self) -> Json:
        return {}
