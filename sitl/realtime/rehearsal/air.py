"""A rehearsal's radio: every datagram reaches everybody, with a modelled signal strength."""

import contextlib
import json
from collections.abc import Sequence

import numpy as np

from onboard.link.tag import tag_of
from onboard.sensing.measurement import Measurement
from sitl.realtime.processes import drain, free_ports, loopback_socket
from sitl.scenario import Scenario
from sitl.scenario.observations import ObservationScenario
from sitl.world.meter import Meter, Signal
from sitl.world.truth import Truth


class Air:
    def __init__(self, ids: Sequence[int]) -> None:
        self._ids = ids
        self._socket = loopback_socket()
        self.port: int = self._socket.getsockname()[1]
        self.station_port, *ports = free_ports(1 + 2 * len(ids))
        self.link_ports, self.feed_ports = ports[: len(ids)], ports[len(ids) :]
        radios = Scenario(drones=len(ids), observations=ObservationScenario(model="rssi"))
        self._meter = Meter(radios, np.random.default_rng(0), oracle=False)

    def carry(self, truth: Truth) -> list[bytes]:
        """Pass on all that has been sent since the last call. Returns what the drones sent."""
        signals, from_drones = [], []
        for datagram, source in drain(self._socket):
            for port in (*self.link_ports, self.station_port):
                if port != source:
                    self._send(datagram, port)
            if source in self.link_ports:
                radio = self.link_ports.index(source)
                signals.append(Signal(radio, self._ids[radio], True, tag=tag_of(datagram)))
                from_drones.append(datagram)
        if signals:
            hears = np.arange(len(self._ids))[:, None] != [signal.radio for signal in signals]
            values = self._meter.read(truth, signals).values
            times_s = [truth.time_s] * len(signals)
            measured = self._meter.measurements(times_s, signals, values, hears)
            for port, measurements in zip(self.feed_ports, measured, strict=True):
                for measurement in measurements:
                    self._send(_line(measurement), port)
        return from_drones

    def _send(self, datagram: bytes, port: int) -> None:
        with contextlib.suppress(OSError):
            self._socket.sendto(datagram, ("127.0.0.1", port))

    def close(self) -> None:
        self._socket.close()


def _line(measurement: Measurement) -> bytes:
    given = {key: value for key, value in measurement._asdict().items() if value is not None}
    return f"{json.dumps(given)}\n".encode()
