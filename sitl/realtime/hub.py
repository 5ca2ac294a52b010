"""Joins real `crowdvet fly` processes to the simulated radio, over loopback UDP."""

import contextlib
import json
from collections.abc import Sequence

from onboard.link import frames
from onboard.link.extension import Kind
from onboard.link.idset import NOBODY
from onboard.link.records import gossip
from onboard.link.records.status import State, Trouble, decode_status
from sitl.realtime.processes import drain, free_ports, loopback_socket
from sitl.world.radio import Delivery
from sitl.world.true_target import records_in

_LINES_PER_DATAGRAM = 12


class Hub:
    def __init__(self, drones: int, station_port: int | None) -> None:
        """A ground station listens on `station_port` and sends to the port after it."""
        self._socket = loopback_socket(station_port + 1 if station_port else 0)
        self.port: int = self._socket.getsockname()[1]
        ports = free_ports(2 * drones)
        self.link_ports, self.feed_ports = ports[:drones], ports[drones:]
        self.verdicts = [NOBODY] * drones
        """Whom each drone trusts, read before any attacker rewrites it."""
        self.states = [State.WAITING] * drones
        self.ready = [False] * drones
        self._station_port = station_port
        self._reader = frames.FrameReader()

    def collect(self) -> tuple[list[list[bytes]], list[bytes]]:
        """What each drone has sent since the last call, and what the ground station has."""
        sent: dict[int, list[bytes]] = {port: [] for port in self.link_ports}
        from_station = []
        for datagram, port in drain(self._socket):
            if port in sent:
                sent[port].append(datagram)
            elif port == self._station_port:
                from_station.append(datagram)
        for sender, kind, body in records_in(self._reader, [d for ds in sent.values() for d in ds]):
            if kind == Kind.REPORT:
                self.verdicts[sender - 1] = gossip.decode_report(body).trusted
            elif kind == Kind.STATUS:
                status = decode_status(body)
                self.states[sender - 1] = status.state
                # A `late` drone takes off without hearing anyone.
                self.ready[sender - 1] = not status.troubles & ~Trouble.SWARM_LOST
        return list(sent.values()), from_station

    def deliver(self, delivery: Delivery, from_ground: Sequence[Sequence[bytes]]) -> None:
        """`from_ground` has what each drone hears of the operator."""
        ports = zip(self.link_ports, self.feed_ports, strict=True)
        for (link_port, feed_port), reception, commands in zip(
            ports, delivery.drones, from_ground, strict=True
        ):
            for datagram in (*reception.datagrams, *commands):
                self._send(datagram, link_port)
            lines = [
                json.dumps({key: value for key, value in m._asdict().items() if value is not None})
                for m in reception.measurements
            ]
            for start in range(0, len(lines), _LINES_PER_DATAGRAM):
                batch = lines[start : start + _LINES_PER_DATAGRAM]
                self._send("\n".join([*batch, ""]).encode(), feed_port)
        if self._station_port:
            for datagram in delivery.ground:
                self._send(datagram, self._station_port)

    def _send(self, datagram: bytes, port: int) -> None:
        with contextlib.suppress(OSError):
            self._socket.sendto(datagram, ("127.0.0.1", port))

    def close(self) -> None:
        self._socket.close()
