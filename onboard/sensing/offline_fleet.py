"""Scores several receivers' recordings together, as drones that share and vote would."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from onboard.base.schema import SYSTEM_IDS
from onboard.link.extension import Kind
from onboard.peers.policy import Policy
from onboard.peers.table import PeerTable
from onboard.sensing.measurement import Measurement
from onboard.sensing.offline import RATE_HZ, SILENCE_ROUNDS, Playback, Row
from onboard.sensing.pipeline import Round, VettingPipeline
from onboard.sensing.readers.decoder import StreamError
from onboard.sensing.shared.logbook import BLOCK_S
from onboard.settings.sensing import SensingSettings
from onboard.settings.trust import TrustSettings

MAX_RECEIVERS = 32
# Without packet numbers, measurements of one sender this close in time are of one packet.
_SAME_PACKET_S = 0.025
_RECORD_HEAD_BYTES = 2


class _Station:
    def __init__(self, system_id: int, settings: SensingSettings) -> None:
        self.system_id = system_id
        self.table = PeerTable(Policy(SILENCE_ROUNDS / RATE_HZ))
        self.examiner = VettingPipeline(
            system_id, self.table, settings, TrustSettings(), BLOCK_S, Counter()
        )
        self.heard_in: dict[str, tuple[int, int]] = {}
        """Each name's system id, and the round in which this receiver last measured it."""


class Fleet(Playback):
    """Every measurement names its receiver. The receivers are the user's own, so none lies."""

    def __init__(self, settings: SensingSettings) -> None:
        super().__init__()
        self.together_rounds = 0
        """Rounds in which more than one receiver was hearing something."""
        self._settings = settings
        self._stations: dict[str, _Station] = {}
        self._levels = np.zeros((SYSTEM_IDS, SYSTEM_IDS), np.int8)
        self._signals: list[tuple[int, bytes]] = []
        self._packets: dict[str, tuple[float, int, set[str | None]]] = {}

    @property
    def dropped(self) -> int:
        return super().dropped + sum(s.examiner.scoring.dropped for s in self._stations.values())

    def _round(self, number: int, batch: list[tuple[str, Measurement]]) -> Iterator[Row]:
        heard: dict[str, list[tuple[str, Measurement]]] = {}
        for name, measurement in batch:
            receiver = measurement.receiver or "-"
            self._enrol(receiver)
            heard.setdefault(receiver, []).append((name, self._numbered(number, measurement)))
        signals, self._signals = self._signals, []
        levels = self._levels.copy()
        for receiver in sorted(self._stations):
            yield from self._examine(number, receiver, heard.get(receiver, []), signals, levels)
        self.together_rounds += sum(bool(s.heard_in) for s in self._stations.values()) > 1

    def _forget(self, identity: int) -> None:
        self._packets.pop(str(identity), None)
        for station in self._stations.values():
            station.table.remove(identity)

    def _enrol(self, receiver: str) -> None:
        """A receiver testifies and votes under an id of its own, which all the others trust."""
        if receiver in self._stations:
            return
        if len(self._stations) == MAX_RECEIVERS or not self._free:
            raise StreamError(f"expected at most {MAX_RECEIVERS} receivers, got {receiver} too")
        system_id = self._free.pop()
        self._stations[receiver] = _Station(system_id, self._settings)
        everyone = frozenset(station.system_id for station in self._stations.values())
        for station in self._stations.values():
            others = everyone - {station.system_id}
            for other in others:
                station.table.instate(0.0, other)
            station.examiner.restore(others)

    def _numbered(self, number: int, measurement: Measurement) -> Measurement:
        if measurement.packet is not None:
            return measurement
        time_s, identity = measurement.time_s, measurement.identity
        since_s, packet, receivers = self._packets.get(identity, (-np.inf, 0, set()))
        if measurement.receiver in receivers or abs(time_s - since_s) > _SAME_PACKET_S:
            packet, receivers = max(packet + 1, number * 1000 // RATE_HZ), set()
            self._packets[identity] = time_s, packet, receivers
        receivers.add(measurement.receiver)
        return measurement._replace(packet=packet)

    def _examine(
        self,
        number: int,
        receiver: str,
        heard: list[tuple[str, Measurement]],
        signals: list[tuple[int, bytes]],
        levels: NDArray[np.int8],
    ) -> Iterator[Row]:
        station = self._stations[receiver]
        examiner, own_id = station.examiner, station.system_id
        for name, (_, heard_in) in list(station.heard_in.items()):
            if number - heard_in > SILENCE_ROUNDS:
                del station.heard_in[name]
        station.heard_in |= {name: (int(m.identity), number) for name, m in heard}
        names = {identity: name for name, (identity, _) in station.heard_in.items()}
        others = {each.system_id for each in self._stations.values()} - {own_id}
        ids = sorted(others.union(names))

        def ballots(wanted: NDArray[np.intp], /) -> tuple[NDArray[np.intp], NDArray[np.int8]]:
            voters = np.array([k for k in wanted.tolist() if k in others], np.intp)
            return voters, levels[voters]

        # The vote weighs a voter by its own score, so each receiver is given a perfect one.
        time_s = number / RATE_HZ
        measurements = [m for _, m in heard] + [
            Measurement(time_s, str(k), score=1) for k in others
        ]
        shared = [(sender, body) for sender, body in signals if sender != own_id]
        station.table.take_roll(time_s, frozenset(ids))
        found = examiner.examine(Round(time_s, measurements, {Kind.SIGNALS: shared}), ballots)
        self._signals += [(own_id, record[_RECORD_HEAD_BYTES:]) for record in found.records]
        self._levels[own_id] = 0
        self._levels[own_id, ids] = found.levels

        packets = Counter(name for name, _ in heard)
        for name, (identity, _) in sorted(station.heard_in.items()):
            doubt = examiner.shared.doubts.get(identity)
            why = doubt.describe(names.get(doubt.partner)) if doubt else None
            score, trusted = found.scores.get(identity), identity in station.table.trusted
            yield Row(time_s, name, score, trusted, packets[name], receiver, why)
