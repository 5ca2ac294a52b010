"""Scores several receivers' recordings together, as drones that share and vote would."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from onboard.base.schema import SYSTEM_IDS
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
SAME_PACKET_S = 0.025
_RECORD_HEAD_BYTES = 2


class _Station:
    def __init__(self, system_id: int, settings: SensingSettings) -> None:
        self.system_id = system_id
        self.table = PeerTable(Policy(SILENCE_ROUNDS / RATE_HZ))
        self.pipeline = VettingPipeline(
            system_id, self.table, settings, TrustSettings(), BLOCK_S, Counter()
        )
        self.heard_in: dict[str, int] = {}
        """The round in which this receiver last measured each name."""


class Fleet(Playback):
    """Every measurement names its receiver.

    A receiver that has a sender's name is that drone. As in flight, its measurements and its votes
    count only for those that hear it, and as far as they trust it. One that never sends cannot be
    vetted, so it is taken to be honest.
    """

    def __init__(self, settings: SensingSettings) -> None:
        super().__init__()
        self.together_rounds = 0
        """Rounds in which more than one receiver was hearing something."""
        self._settings = settings
        self._stations: dict[str, _Station] = {}
        self._listeners: set[int] = set()
        """The receivers that nobody has heard."""
        self._levels = np.zeros((SYSTEM_IDS, SYSTEM_IDS), np.int8)
        self._records: list[tuple[int, bytes]] = []
        self._packets: dict[str, tuple[float, int, set[str | None]]] = {}

    @property
    def dropped(self) -> int:
        return super().dropped + sum(s.pipeline.scoring.dropped for s in self._stations.values())

    def _round(self, number: int, batch: list[tuple[str, Measurement]]) -> Iterator[Row]:
        heard: dict[str, list[tuple[str, Measurement]]] = {}
        for name, measurement in batch:
            receiver = measurement.receiver or "-"
            self._enrol(receiver)
            self._heard_in[receiver] = number
            if name != receiver:
                heard.setdefault(receiver, []).append((name, self._numbered(number, measurement)))
        for identity in self._listeners.intersection(self._id_of[name] for name, _ in batch):
            self._listeners.remove(identity)
            for station in self._stations.values():
                station.table.remove(identity)
        records, self._records = self._records, []
        levels = self._levels.copy()
        for receiver in sorted(self._stations):
            yield from self._examine(number, receiver, heard.get(receiver, []), records, levels)
        self.together_rounds += sum(bool(s.heard_in) for s in self._stations.values()) > 1

    def _forget(self, identity: int) -> None:
        self._packets.pop(str(identity), None)
        self._listeners.discard(identity)
        self._levels[identity] = 0
        for name, station in list(self._stations.items()):
            station.table.remove(identity)
            if station.system_id == identity:
                self._unused += self._stations.pop(name).pipeline.scoring.dropped

    def _enrol(self, receiver: str) -> None:
        if receiver in self._stations:
            return
        is_sender = receiver in self._id_of
        if len(self._stations) == MAX_RECEIVERS or not (is_sender or self._lend_id(receiver)):
            raise StreamError(f"expected at most {MAX_RECEIVERS} receivers, got {receiver} too")
        self._stations[receiver] = _Station(self._id_of[receiver], self._settings)
        if not is_sender:
            self._listeners.add(self._id_of[receiver])

    def _numbered(self, number: int, measurement: Measurement) -> Measurement:
        if measurement.packet is not None:
            return measurement
        time_s, identity = measurement.time_s, measurement.identity
        since_s, packet, receivers = self._packets.get(identity, (-np.inf, 0, set()))
        if measurement.receiver in receivers or abs(time_s - since_s) > SAME_PACKET_S:
            packet, receivers = max(packet + 1, number * 1000 // RATE_HZ), set()
            self._packets[identity] = time_s, packet, receivers
        receivers.add(measurement.receiver)
        return measurement._replace(packet=packet)

    def _examine(
        self,
        number: int,
        receiver: str,
        heard: list[tuple[str, Measurement]],
        records: list[tuple[int, bytes]],
        levels: NDArray[np.int8],
    ) -> Iterator[Row]:
        station, time_s = self._stations[receiver], number / RATE_HZ
        own_id, packets = station.system_id, Counter(name for name, _ in heard)
        recent = {
            name: at for name, at in station.heard_in.items() if number - at <= SILENCE_ROUNDS
        }
        station.heard_in = recent | dict.fromkeys(packets, number)
        names = {self._id_of[name]: name for name in sorted(station.heard_in)}
        listeners = self._listeners - {own_id}
        ids = frozenset(listeners.union(names))

        measurements = [m for _, m in heard]
        measurements += [Measurement(time_s, str(k), score=1) for k in listeners]
        by_kind: dict[int, list[tuple[int, bytes]]] = {}
        for sender, record in records:
            if sender in ids:
                by_kind.setdefault(record[0], []).append((sender, record[_RECORD_HEAD_BYTES:]))
        station.table.take_roll(time_s, ids)
        found = station.pipeline.examine(
            Round(time_s, measurements, by_kind), lambda wanted: (wanted, levels[wanted])
        )
        self._records += [(own_id, record) for record in found.records]
        self._levels[own_id] = 0
        self._levels[own_id, sorted(ids)] = found.levels

        for identity, name in names.items():
            doubt = station.pipeline.shared.doubts.get(identity)
            why = doubt.describe(names.get(doubt.partner)) if doubt else None
            score, trusted = found.scores.get(identity), identity in station.table.trusted
            yield Row(time_s, name, score, trusted, packets[name], receiver, why)
