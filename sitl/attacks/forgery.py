"""`attack.forge`: hacked drones speak in others' names, with the fleet's key.

Each forgery goes out twice. One copy comes before the real datagram and has no proof, as a
released drone's would. The other comes after it, and carries the real datagram's proof.
"""

from collections.abc import Collection

from onboard.base.geo import LocalFrame, Motion, moved
from onboard.link import extension, frames, telemetry
from onboard.link.extension import Kind
from onboard.link.identity.proof import Message, Record
from onboard.link.records import gossip
from onboard.link.telemetry import Fix
from onboard.trust.votes import MAX_LEVEL
from sitl.attacks.attacker import Air, Attacker
from sitl.scenario import TARGET_ID
from sitl.scenario.attack import Forgery

# A false track leaves the true one too slowly for any check of continuity to notice.
_DRIFT_NED_MPS = (-0.7, 0.7, 0.0)
# Just ahead of the real sender's clock and count, so that the forgery looks the newer.
_AHEAD_S, _AHEAD_REPORTS = 0.01, 1


class Forger(Attacker):
    def __init__(self, kinds: Collection[Forgery]) -> None:
        self._kinds = kinds
        self._reader = frames.FrameReader()
        self._writers: dict[int, frames.FrameWriter] = {}
        self._began_s: float | None = None
        self._sent_s: dict[int, float] = {}
        self._last: dict[int, _Overheard] = {}

    def act(self, air: Air) -> None:
        if self._began_s is None:
            self._began_s = air.time_s
        drifted_s = air.time_s - self._began_s
        for victim in (*air.honest, TARGET_ID):
            real = air.datagram(victim)
            if "echo" in self._kinds and victim != TARGET_ID:
                for radio in air.hacked:
                    air.send(radio, real)
            heard = self._last.setdefault(victim, _Overheard())
            heard.update(air.time_s, list(self._reader.frames_in(real)))
            # It goes on in a victim's silence, at the pace of a real sender.
            if real or air.time_s - self._sent_s.get(victim, -1.0) > 0.045:
                self._sent_s[victim] = air.time_s
                self._forge(air, victim, heard, drifted_s)

    def _forge(self, air: Air, victim: int, heard: "_Overheard", drifted_s: float) -> None:
        true = Motion(air.position_ned_m(victim), air.velocity_ned_mps(victim))
        place = moved(true.position_ned_m, _DRIFT_NED_MPS, drifted_s)
        velocity = moved(true.velocity_ned_mps, _DRIFT_NED_MPS, 1)
        messages: list[Message] = []
        records: list[bytes] = []
        if victim == TARGET_ID and "target" in self._kinds:
            ground = LocalFrame(air.origin).to_global((*place[:2], 0.0))
            payload = telemetry.encode_follow_target(Fix(air.unix_s + _AHEAD_S, *ground, velocity))
            messages.append((frames.FOLLOW_TARGET, payload))
        if victim != TARGET_ID and "positions" in self._kinds:
            clock_s = air.time_s + heard.clock_lead_s + _AHEAD_S
            fix = Fix(clock_s, *LocalFrame(air.origin).to_global(place), velocity)
            messages.append((frames.POSITION, telemetry.encode_position(fix, -place[2])))
        if victim != TARGET_ID and "reports" in self._kinds:
            heard.sequence += _AHEAD_REPORTS
            records.append(_false_report(air, victim, heard.sequence))
        if not (messages or records):
            return
        before = self._pack(air, victim, messages, records)
        if heard.proof:
            # The count of frames is made to fit, so that only the signature can give it away.
            records.append(
                extension.record(Kind.PROOF, bytes([len(messages) + 1]) + heard.proof[1:])
            )
        after = self._pack(air, victim, messages, records)
        for radio in air.hacked:
            air.send(radio, before, early=True)
            air.send(radio, after)

    def _pack(self, air: Air, victim: int, messages: list[Message], records: list[bytes]) -> bytes:
        if victim not in self._writers:
            self._writers[victim] = frames.FrameWriter(victim, air.fleet_key)
        parts = [*messages, *((frames.EXTENSION, each) for each in extension.pack_records(records))]
        return b"".join(self._writers[victim].pack(*part, air.unix_s) for part in parts)


class _Overheard:
    """What a forger copies from a victim's real frames."""

    def __init__(self) -> None:
        self.clock_lead_s = 0.0
        self.sequence = 0
        self.proof = b""

    def update(self, time_s: float, real: list[frames.Frame]) -> None:
        records: list[Record] = []
        for _, message_id, payload, _ in real:
            if message_id == frames.POSITION:
                self.clock_lead_s = telemetry.decode_position(payload).clock_s - time_s
            elif message_id == frames.EXTENSION:
                records += extension.unpack_records(payload)
        for kind, body in records:
            if kind == Kind.REPORT:
                self.sequence = gossip.report_sequence(body)
            elif kind == Kind.PROOF:
                self.proof = body


def _false_report(air: Air, victim: int, sequence: int) -> bytes:
    """It accuses every honest drone, and vouches for the hacked."""
    heard = sorted({*air.honest, *air.hacked} - {victim})
    levels = bytes(MAX_LEVEL if each in air.hacked else 256 - MAX_LEVEL for each in heard)
    report = gossip.Report(sequence % 65536, frozenset(heard), frozenset(air.hacked), levels)
    return gossip.encode_report(report)
