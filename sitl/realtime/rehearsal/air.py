"""Joins a rehearsal's processes to its modelled radios, on loopback."""

import contextlib
import json
from collections.abc import Sequence

from onboard.sensing.measurement import Measurement
from sitl.realtime.processes import drain, free_ports, loopback_socket
from sitl.realtime.rehearsal.radio import RadioFaults, Radios
from sitl.world.truth import Truth


class Air:
    def __init__(self, ids: Sequence[int], faults: RadioFaults) -> None:
        self._socket = loopback_socket()
        self.port: int = self._socket.getsockname()[1]
        self.station_port, *ports = free_ports(1 + 2 * len(ids))
        self.link_ports, self.feed_ports = ports[: len(ids)], ports[len(ids) :]
        self._radios = Radios(ids, faults)

    def carry(self, truth: Truth) -> list[bytes]:
        """Pass on all that has been sent since the last call. Returns what the drones sent."""
        ports = [*self.link_ports, self.station_port]
        sent = [(ports.index(at), datagram) for datagram, at in drain(self._socket) if at in ports]
        arrivals = self._radios.carry(truth, sent)
        for port, each in zip(ports, arrivals, strict=True):
            for datagram in each.datagrams:
                self._send(datagram, port)
        for port, each in zip(self.feed_ports, arrivals, strict=False):
            for measurement in each.measurements:
                self._send(_line(measurement), port)
        return [datagram for radio, datagram in sent if ports[radio] != self.station_port]

    def _send(self, datagram: bytes, port: int) -> None:
        with contextlib.suppress(OSError):
            self._socket.sendto(datagram, ("127.0.0.1", port))

    def close(self) -> None:
        self._socket.close()


def _line(measurement: Measurement) -> bytes:
    given = {key: value for key, value in measurement._asdict().items() if value is not None}
    return f"{json.dumps(given)}\n".encode()
