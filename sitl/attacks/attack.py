"""The attacker. It sits between each hacked drone's unmodified agent and that drone's radio."""

from collections.abc import Iterator, Sequence

import numpy as np

from onboard.base.geo import LocalFrame, Motion
from onboard.base.schema import SYSTEM_IDS
from onboard.link import extension, frames, gossip
from onboard.link.extension import Kind
from onboard.link.idset import IdSet
from onboard.link.telemetry import Fix, encode_position
from onboard.trust.votes import MAX_LEVEL
from sitl.attacks.lies import false_vector
from sitl.attacks.strategies import Strategy
from sitl.scenario import Scenario
from sitl.world.credentials import Credentials
from sitl.world.radio import Audience, Transmission
from sitl.world.truth import Cast, Truth

# Liars put the target this far off: inside what an honest drone would find believable.
_FALSE_TARGET_DEG = 2e-4
_REMEMBERED_LIES = 1024


class Attack:
    def __init__(
        self, scenario: Scenario, cast: Cast, credentials: Credentials, rng: np.random.Generator
    ) -> None:
        self.ghosts: dict[int, Motion] = {}
        self.active = False
        self.declared: dict[int, IdSet] = {}
        """The row that each liar has last put on the air."""
        self._scenario = scenario
        self._cast = cast
        self._frame = LocalFrame(scenario.origin)
        self._strategy = Strategy(scenario)
        self._spawners: list[int] = np.flatnonzero(cast.spawners).tolist()
        self._writers = [
            frames.FrameWriter(identity, credentials.fleet_key) for identity in range(SYSTEM_IDS)
        ]
        self._reader = frames.FrameReader()
        self._order = rng.permutation(SYSTEM_IDS)
        self._vouched = np.zeros(SYSTEM_IDS, np.bool_)
        self._lies: dict[tuple[int, IdSet], tuple[IdSet, IdSet, bytes]] = {}

    def transmit(self, truth: Truth, sent: Sequence[Sequence[bytes]]) -> Iterator[Transmission]:
        """What goes on the air, given the datagrams that each drone's agent wants to send."""
        self._plan(truth)
        for drone, datagrams in enumerate(sent):
            for datagram in filter(None, datagrams):
                located = datagram[7] == frames.POSITION
                if self.active and self._cast.hacked[drone]:
                    # The hacked collude: among themselves they hear the truth, and no ghosts.
                    yield Transmission(drone, drone + 1, datagram, located, Audience.HACKED)
                    yield from self._tamper(truth, drone, datagram, located)
                else:
                    yield Transmission(drone, drone + 1, datagram, located, Audience.EVERYONE)

    def _plan(self, truth: Truth) -> None:
        was = (self.active, self.ghosts.keys())
        self.active = self._strategy.is_active(truth.time_s)
        self.ghosts = self._strategy.ghosts(truth, ~self._cast.hacked)
        if was != (self.active, self.ghosts.keys()) or len(self._lies) > _REMEMBERED_LIES:
            honest, detectable = np.zeros((2, SYSTEM_IDS), np.bool_)
            honest[1 : self._scenario.drones + 1] = ~self._cast.hacked
            detectable[[*self.ghosts, *(drone + 1 for drone in self._spawners)]] = True
            lie = self._scenario.attack.lies
            self._vouched = false_vector(lie, honest, detectable, self._order)
            self._lies.clear()
            self.declared.clear()

    def _tamper(
        self, truth: Truth, drone: int, datagram: bytes, located: bool
    ) -> Iterator[Transmission]:
        """Each ghost sends what its spawner sends, with its own position and the same lies."""
        parts = [frame[1:3] for frame in self._reader.read([datagram], truth.unix_s)]
        records = [
            item
            for message_id, payload in parts
            if message_id == frames.EXTENSION
            for item in extension.unpack_records(payload)
        ]
        identities = [drone + 1]
        if drone in self._spawners:
            identities += list(self.ghosts)[self._spawners.index(drone) :: len(self._spawners)]
        for identity in identities:
            payloads = [
                (message_id, self._position(truth, identity, payload))
                if message_id == frames.POSITION
                else (message_id, payload)
                for message_id, payload in parts
                if message_id != frames.EXTENSION
            ]
            lies = (self._falsify(drone, identity, kind, body) for kind, body in records)
            payloads += [(frames.EXTENSION, payload) for payload in extension.pack_records(lies)]
            pack = self._writers[identity].pack
            forged = b"".join([pack(kind, payload, truth.unix_s) for kind, payload in payloads])
            yield Transmission(drone, identity, forged, located, Audience.HONEST)

    def _position(self, truth: Truth, identity: int, genuine: bytes) -> bytes:
        if identity not in self.ghosts:
            return genuine
        position, velocity = self.ghosts[identity]
        boot_s = int.from_bytes(genuine[:4], "little") / 1e3
        return encode_position(
            Fix(boot_s, *self._frame.to_global(position), velocity), -position[2]
        )

    def _falsify(self, drone: int, identity: int, kind: int, body: bytes) -> bytes:
        if kind == Kind.REPORT:
            report = gossip.decode_report(body)
            lie = self._lie(identity, report.heard, drone + 1)
            self.declared[identity] = lie[1]
            return gossip.encode_report(gossip.Report(report.sequence, *lie))
        if kind == Kind.TARGET:
            sighting = gossip.decode_sighting(body)
            false_deg = sighting.latitude_deg - _FALSE_TARGET_DEG
            return gossip.encode_sighting(sighting._replace(latitude_deg=false_deg))
        return extension.record(Kind(kind), body)

    def _lie(self, identity: int, real: IdSet, radio_id: int) -> tuple[IdSet, IdSet, bytes]:
        if (identity, real) not in self._lies:
            heard = np.array(sorted({*real, *self.ghosts, radio_id} - {identity}), np.intp)
            vouched = self._vouched[heard]
            self._lies[identity, real] = (
                frozenset(heard.tolist()),
                frozenset(heard[vouched].tolist()),
                np.where(vouched, MAX_LEVEL, -MAX_LEVEL).astype(np.int8).tobytes(),
            )
        return self._lies[identity, real]
