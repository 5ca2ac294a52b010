"""Scripted transmitters, to put exact claims on the swarm link."""

from dataclasses import dataclass, field

from ground_station.state import fleet_state
from ground_station.station import Station, StationKeys
from onboard.base.geo import LocalFrame, Origin
from onboard.flight.vehicle import Mode
from onboard.link import frames
from onboard.link.extension import pack_records
from onboard.link.records.commands import Ack, Result, encode_ack
from onboard.link.records.gossip import Report, encode_report
from onboard.link.records.status import State, Status, Trouble, encode_status
from onboard.link.telemetry import Fix, Heartbeat, encode_heartbeat, encode_position

UNIX_S = 1_767_225_600.0
ORIGIN = (47.0, 8.0)
MAP = LocalFrame(Origin(latitude_deg=ORIGIN[0], longitude_deg=ORIGIN[1], altitude_m=400))
STATUS = Status(State.FLOCKING, Trouble(0), 80, 0, ORIGIN, ORIGIN, 200, 7.5, *[frozenset()] * 3)
STEP_S = 0.25


@dataclass
class Voice:
    id: int
    trusts: set = field(default_factory=set)
    accuses: set = field(default_factory=set)
    doubts: set = field(default_factory=set)
    """Heard, and still on probation."""
    north_m: float = 0.0
    status: Status = STATUS
    key: bytes | None = None
    height_m: float = 15.0
    velocity_ned_mps: tuple = (0, 0, 0)
    armed: bool = True
    failsafe: bool = False
    has_position: bool = True
    records: list = field(default_factory=list)
    """Sent beside the report and the status."""

    def __post_init__(self):
        self.writer = frames.FrameWriter(self.id, self.key)

    def frames(self, time_s):
        heard = sorted({*self.trusts, *self.accuses, *self.doubts} - {self.id})
        levels = bytes(7 if k in self.trusts else 249 if k in self.accuses else 0 for k in heard)
        trusted = frozenset(self.trusts) - {self.id}
        report = Report(round(time_s / STEP_S) % 65536, frozenset(heard), trusted, levels)
        fix = Fix(time_s, *MAP.to_global((self.north_m, 0, -self.height_m)), self.velocity_ned_mps)
        records = pack_records([encode_report(report), encode_status(self.status), *self.records])
        payloads = [
            (frames.POSITION, encode_position(fix, self.height_m)),
            (
                frames.HEARTBEAT,
                encode_heartbeat(Heartbeat(Mode.OFFBOARD, self.armed, self.failsafe)),
            ),
            *((frames.EXTENSION, payload) for payload in records),
        ][not self.has_position :]
        return [self.writer.pack(kind, payload, UNIX_S + time_s) for kind, payload in payloads]


def camp(members, against=(), **more):
    """Voices that trust each other and accuse `against`."""
    return [Voice(k, set(members), set(against), **more) for k in members]


class Bench:
    """A station, and a clock to run it by."""

    def __init__(self, launched, fleet_key=None, operator_key=None):
        self.station = Station(frozenset(launched), StationKeys(fleet_key, operator_key))
        self.time_s = 0.0
        self.heard = []

    def run(self, voices, seconds=3.0, extra=lambda time_s: []):
        for _ in range(round(seconds / STEP_S)):
            self.time_s += STEP_S
            datagrams = [b"".join(voice.frames(self.time_s)) for voice in voices]
            datagrams += extra(self.time_s)
            self.heard = self.station.step(self.time_s, UNIX_S + self.time_s, datagrams).heard
        return fleet_state(self.station.fleet)

    def answer(self, order, voices, result=Result.ACCEPTED):
        """The voices answer the order's command, in one step."""
        self.run(voices, STEP_S)
        ack = pack_records([encode_ack(Ack(order.command.issued_unix_us, result))])[0]
        answering = [each for each in voices if each.id in order.recipients]
        acks = [each.writer.pack(frames.EXTENSION, ack, UNIX_S + self.time_s) for each in answering]
        return self.run(voices, STEP_S, lambda _: acks)


def identity(state, system_id):
    (found,) = (each for each in state["identities"] if each["id"] == system_id)
    return found


def alarms(state):
    return {alarm["kind"]: alarm for alarm in state["alarms"]}


def stamped(unix_s, frame):
    return round(unix_s * 1e6).to_bytes(8, "big") + frame


def foreign_log(*phases):
    """A log with no header. Each phase is some voices and the seconds for which they speak."""
    records, time_s = [], 0.0
    for voices, seconds in phases:
        for _ in range(round(seconds / STEP_S)):
            time_s += STEP_S
            records += (stamped(UNIX_S + time_s, f) for v in voices for f in v.frames(time_s))
    return b"".join(records)
