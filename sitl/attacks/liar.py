"""Rewrites what a hacked drone's unmodified agent says, for itself and for its ghosts."""

import math
import struct
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from onboard.base.geo import LocalFrame
from onboard.base.schema import SYSTEM_IDS
from onboard.link import extension, frames
from onboard.link.extension import Kind
from onboard.link.identity.enrolment import OwnKey, encode_key
from onboard.link.identity.proof import (
    DatagramWriter,
    Message,
    Record,
    Stamp,
    decode_proof,
    ticks_of,
)
from onboard.link.identity.seal import encode_sealed_row, make_seal
from onboard.link.idset import IdSet
from onboard.link.records import gossip
from onboard.link.telemetry import POSITION_BYTES, Fix, encode_position
from onboard.settings.link import DEFAULT_TYPE
from onboard.trust.votes import MAX_LEVEL
from sitl.attacks.attacker import Script
from sitl.attacks.false_signals import FalseWitness, shifted
from sitl.attacks.lies import false_vector
from sitl.scenario import Scenario
from sitl.world.credentials import Credentials
from sitl.world.radio import Transmission
from sitl.world.truth import Cast

# Liars put the target this far off: inside what an honest drone would find believable.
_FALSE_TARGET_DEG = 2e-4
_REMEMBERED_LIES = 1024
# A ghost sends its key in every datagram for this long, and then now and then.
_INTRODUCTION_S, _KEY_S = 0.2, 0.5
# A position message begins with its clock in ms, and ends with its heading.
_CLOCK, _HEADING_BYTES = struct.Struct("<I"), 2


class Opened(NamedTuple):
    """A real datagram's content."""

    radio: int
    """The system id of the drone that made it."""
    unix_s: float
    stamp: Stamp
    messages: list[Message]
    records: list[Record]


def open_datagram(radio: int, unix_s: float, datagram: bytes) -> Opened:
    opened = Opened(radio, unix_s, Stamp(0, ticks_of(unix_s)), [], [])
    for _, message_id, payload, _ in frames.FrameReader().frames_in(datagram):
        if message_id == frames.EXTENSION:
            opened.records.extend(extension.unpack_records(payload))
        else:
            opened.messages.append((message_id, payload))
    if opened.records and opened.records[-1][0] == Kind.PROOF:
        return opened._replace(stamp=decode_proof(opened.records.pop()[1]).stamp)
    return opened


class _Voice:
    def __init__(self, identity: int, key: OwnKey, fleet_key: bytes | None) -> None:
        self.key = key
        self.writer = DatagramWriter(identity, fleet_key, key.private, DEFAULT_TYPE)
        self.appeared_s = self.spoke_s = self.key_sent_s = -math.inf
        self.ticks = 0
        self.row = gossip.Report(0, frozenset(), frozenset(), b"")


class Liar:
    def __init__(
        self, scenario: Scenario, cast: Cast, credentials: Credentials, rng: np.random.Generator
    ) -> None:
        self.declared: dict[int, IdSet] = {}
        """The row that each liar has last put on the air."""
        self._scenario = scenario
        self._cast = cast
        self._credentials = credentials
        self._frame = LocalFrame(scenario.origin)
        self._order = rng.permutation(SYSTEM_IDS)
        honest = (np.flatnonzero(~cast.hacked) + 1).tolist()
        self._witness = FalseWitness(scenario.attack.signals, honest, rng.spawn(1)[0])
        self._voices: dict[tuple[int, bool], _Voice] = {}
        self._ghosts: IdSet | None = None
        self._vouched = np.zeros(SYSTEM_IDS, np.bool_)
        self._lies: dict[tuple[int, int, IdSet], tuple[IdSet, IdSet, bytes]] = {}

    def overhear(self, on_air: Iterable[Transmission]) -> None:
        """Everything that goes on the air in this round."""
        if self._scenario.observations.model == "rssi":
            self._witness.overhear(on_air)

    def prepare(self, ghosts: Collection[int], their_radios: Iterable[int]) -> None:
        """Work out whom to vouch for while these ghosts are on the air."""
        if self._ghosts == frozenset(ghosts) and len(self._lies) <= _REMEMBERED_LIES:
            return
        self._ghosts = frozenset(ghosts)
        honest, detectable = np.zeros((2, SYSTEM_IDS), np.bool_)
        honest[1 : self._scenario.drones + 1] = ~self._cast.hacked
        detectable[1 : self._scenario.drones + 1] = self._cast.spawners
        detectable[[*ghosts, *their_radios]] = True
        self._vouched = false_vector(self._scenario.attack.lies, honest, detectable, self._order)
        self._lies.clear()

    def as_itself(self, real: Opened, script: Script, *, lying: bool) -> bytes:
        """Without `lying`, all that the script leaves alone stays true."""
        voice = self._voice(real.radio, is_ghost=False)
        records = self._records(real, real.radio, voice, real.records, script, lying=lying)
        return self._packed(real, voice, real.stamp, records, script)

    def as_ghost(self, real: Opened, identity: int, script: Script) -> bytes:
        """A ghost sends what its spawner sends, with its own position and the same lies."""
        voice, unix_s = self._voice(identity, is_ghost=True), real.unix_s
        if unix_s - voice.spoke_s > _KEY_S:
            voice.appeared_s = unix_s
        # Its clocks are the attacker's own, so that it can move from one radio to another.
        voice.spoke_s, voice.ticks = unix_s, max(ticks_of(unix_s), voice.ticks + 1)
        if script.clock_s is None:
            script = script._replace(clock_s=voice.ticks / 100 % 1e6)
        copied = [item for item in real.records if item[0] not in (Kind.KEY, Kind.ROW)]
        records = self._records(real, identity, voice, copied, script, lying=True)
        if unix_s - voice.appeared_s < _INTRODUCTION_S or unix_s - voice.key_sent_s >= _KEY_S:
            voice.key_sent_s = unix_s
            records.append(encode_key(voice.key.public))
        return self._packed(real, voice, Stamp(0, voice.ticks), records, script)

    def _packed(
        self, real: Opened, voice: _Voice, stamp: Stamp, records: list[bytes], script: Script
    ) -> bytes:
        messages = [
            (kind, self._position(payload, script) if kind == frames.POSITION else payload)
            for kind, payload in real.messages
        ]
        if script.edit:
            edited = script.edit([(item[0], item[2:]) for item in records])
            records = [bytes((kind, len(body))) + body for kind, body in edited]
        return b"".join(voice.writer.pack(real.unix_s, stamp, messages, records))

    def _position(self, real: bytes, script: Script) -> bytes:
        if script.motion is None:
            return real
        real, (position, velocity) = real.ljust(POSITION_BYTES, b"\0"), script.motion
        clock_s = _CLOCK.unpack_from(real)[0] / 1e3 if script.clock_s is None else script.clock_s
        false = encode_position(
            Fix(clock_s, *self._frame.to_global(position), velocity), -position[2]
        )
        return false[:-_HEADING_BYTES] + real[-_HEADING_BYTES:]

    def _voice(self, identity: int, *, is_ghost: bool) -> _Voice:
        if (identity, is_ghost) not in self._voices:
            keys = self._credentials
            key = keys.ghost_key(identity) if is_ghost else keys.own_key(identity)
            self._voices[identity, is_ghost] = _Voice(identity, key, keys.fleet_key)
        return self._voices[identity, is_ghost]

    def _records(
        self,
        real: Opened,
        identity: int,
        voice: _Voice,
        true: list[Record],
        script: Script,
        *,
        lying: bool,
    ) -> list[bytes]:
        records = []
        for kind, body in true:
            if kind == Kind.REPORT:
                voice.row = self._report(real, identity, body, script, lying=lying)
                self.declared[identity] = voice.row.trusted
                records.append(gossip.encode_report(voice.row))
            elif kind == Kind.SEALED_ROW and (lying or script.trusted is not None):
                row, ticks = voice.row, real.stamp.ticks
                seal = make_seal(voice.key.private, identity, row.sequence, ticks, row.trusted)
                records.append(encode_sealed_row(row.trusted, seal))
            elif kind == Kind.TARGET and lying:
                sighting = gossip.decode_sighting(body)
                false_deg = sighting.latitude_deg - _FALSE_TARGET_DEG
                records.append(gossip.encode_sighting(sighting._replace(latitude_deg=false_deg)))
            elif kind != Kind.SIGNALS:
                records.append(extension.record(Kind(kind), body))
        signals = [body for kind, body in true if kind == Kind.SIGNALS]
        if signals and script.offsets_db is not None:
            return records + shifted(signals, script.offsets_db)
        if signals and lying:
            return records + self._witness.testimony(real.radio, identity, signals)
        return records + [extension.record(Kind.SIGNALS, body) for body in signals]

    def _report(
        self, real: Opened, identity: int, body: bytes, script: Script, *, lying: bool
    ) -> gossip.Report:
        report = gossip.decode_report(body)
        if lying or script.trusted is not None:
            report = gossip.Report(report.sequence, *self._lie(identity, real.radio, report.heard))
        if script.trusted is None:
            return report
        heard = (report.heard | script.trusted if script.heard is None else script.heard) - {
            identity
        }
        levels = _levels([each in script.trusted for each in sorted(heard)])
        return gossip.Report(report.sequence, heard, heard & script.trusted, levels)

    def _lie(self, identity: int, radio: int, real: IdSet) -> tuple[IdSet, IdSet, bytes]:
        if (identity, radio, real) not in self._lies:
            heard = np.array(sorted({*real, *(self._ghosts or ()), radio} - {identity}), np.intp)
            vouched = self._vouched[heard]
            self._lies[identity, radio, real] = (
                frozenset(heard.tolist()),
                frozenset(heard[vouched].tolist()),
                _levels(vouched),
            )
        return self._lies[identity, radio, real]


def _levels(vouched: ArrayLike) -> bytes:
    return np.where(vouched, MAX_LEVEL, -MAX_LEVEL).astype(np.int8).tobytes()
