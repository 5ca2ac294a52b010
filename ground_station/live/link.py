"""Joins a station to the swarm link, its log and QGroundControl."""

import time
from typing import Literal

from ground_station.assessment.fleet import Fleet
from ground_station.lateness import LATE_S, clock_s
from ground_station.live.forward import Forwarder
from ground_station.live.recorder import Recorder
from ground_station.source import Control
from ground_station.state import Json
from ground_station.station import Station
from onboard.errors import InputError
from onboard.host.transport import Transport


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
        began_s = clock_s()
        datagrams = self._transport.receive()
        time_s, unix_s = self.station.time_s + elapsed_s, time.time()
        self.fleet.listener.dropped.update(self._transport.faults)
        self._transport.faults.clear()
        heard, to_send = self.station.step(
            time_s, unix_s, datagrams, *self._recorder.alarms(time_s)
        )
        if clock_s() - began_s > LATE_S:
            to_send = []  # The process was suspended within this step.
        for frame in to_send:
            self._transport.send(frame)
        self._recorder.write(time_s, unix_s, [*(frame[3] for frame in heard), *to_send])
        if self._forwarder:
            self._forwarder.show(self.fleet.picture, heard)
        return False

    def control(self, request: Control) -> None:
        raise InputError("a live link cannot be paused or wound")

    def controls(self) -> Json:
        return {}
