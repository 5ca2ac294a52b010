"""Real agents on modelled autopilots, joined by a link that a test can tamper with."""

import math
from hashlib import sha256

from onboard.agent import Agent, Inputs, Keys
from onboard.base.geo import ZERO, LocalFrame, Origin
from onboard.flight.vehicle import Mode
from onboard.link import extension, frames, telemetry
from onboard.link.extension import Kind
from onboard.link.identity.enrolment import OwnKey, encode_key, enrol
from onboard.link.identity.proof import DatagramWriter, Stamp, ticks_of
from onboard.link.records import gossip
from onboard.link.records.commands import Command, decode_ack, encode_command, public_key_of
from onboard.link.tag import tag_of
from onboard.link.telemetry import Fix
from onboard.sensing.measurement import Measurement
from onboard.settings import VehicleSettings
from onboard.settings.link import DEFAULT_TYPE
from sitl.world.autopilot_model import AutopilotModel
from sitl.world.dynamics import Airframe
from sitl.world.true_target import records_in

ORIGIN = {"latitude_deg": 47.4, "longitude_deg": 8.5, "altitude_m": 400}
FRAME = LocalFrame(Origin(**ORIGIN))
UNIX_S = 1_800_000_000.0
ROUND_S = 0.05
FLEET_KEY = bytes(range(32))
OPERATOR_KEY = bytes(range(32, 64))


def own_key(system_id, owner=b"drone"):
    return OwnKey(sha256(owner + bytes([system_id])).digest())


def enrolled_key(system_id, owner=b"drone", unix_s=1):
    return enrol(own_key(system_id, owner).private, system_id, OPERATOR_KEY, unix_s)


def settings_for(system_id=1, **sections):
    return VehicleSettings.model_validate({"system_id": system_id, "origin": ORIGIN} | sections)


class Drone:
    def __init__(self, system_id, position, key=None, own=None, **sections):
        self.id = system_id
        keys = self.keys = Keys(key, public_key_of(OPERATOR_KEY), own)
        self.agent = Agent(settings_for(system_id, **sections), keys)
        self.autopilot = AutopilotModel(FRAME, Airframe(position))
        self.autopilot.takeoff_height_m = self.agent.settings.flock.height_m
        self.datagrams, self.measurements = [], []
        self.requests, self.acks = [], []
        self.cleared, self.stop, self.measures = True, False, True
        self.sense = lambda vehicle: vehicle
        self.clock_error_s = 0
        self.out = None

    @property
    def position(self):
        return self.autopilot.airframe.position_ned_m

    @property
    def speed(self):
        return math.hypot(*self.autopilot.airframe.velocity_ned_mps)

    def step(self, time_s):
        vehicle = self.sense(self.autopilot.state(time_s))
        measurements = self.measurements if self.measures else []
        self.inputs = Inputs(
            time_s,
            UNIX_S + time_s + self.clock_error_s,
            vehicle,
            self.datagrams,
            measurements,
            self.cleared,
            self.stop,
        )
        self.out = self.agent.step(self.inputs)
        self.datagrams, self.measurements = [], []
        records = records_in(frames.FrameReader(), [self.out.datagram])
        self.acks += [decode_ack(body).result for _, kind, body in records if kind == Kind.ACK]
        if self.out.setpoint_ned_mps:
            self.autopilot.set_velocity(self.out.setpoint_ned_mps)
        if self.out.request:
            self.requests.append(self.out.request)
            self.autopilot.request(self.out.request)
        self.autopilot.advance(ROUND_S)


class Fleet:
    """Drones in a row, 4 m apart. They hover, with the pilot in control, until `engage`."""

    def __init__(self, count=1, height_m=15, key=None, own=lambda _: None, **sections):
        """`own` gives each id's own key: `own_key`, `enrolled_key`, or none as in release 0.1."""
        self.drones = [
            Drone(i + 1, (0.0, 4.0 * (i - (count - 1) / 2), -height_m), key, own(i + 1), **sections)
            for i in range(count)
        ]
        self.first = self.drones[0]
        self.key = key
        self.rounds = 0
        self.tagged = own(1) is not None
        self.hears = lambda receiver, sender: True
        self.score = lambda receiver, sender: 1.0
        self._operator = frames.FrameWriter(255, key)

    @property
    def time_s(self):
        return self.rounds * ROUND_S

    def run(self, duration_s, each_round=None):
        for _ in range(round(duration_s / ROUND_S)):
            if each_round:
                each_round()
            for drone in self.drones:
                drone.step(self.time_s)
            for sender in self.drones:
                self.broadcast(sender.id, sender.out.datagram, source=sender)
            self.rounds += 1
        return self

    def broadcast(self, identity, datagram, score=None, source=None):
        tag = tag_of(datagram) if self.tagged else None
        for drone in self.drones:
            if drone is not source and self.hears(drone.id, identity):
                drone.datagrams.append(datagram)
                x = self.score(drone.id, identity) if score is None else score
                drone.measurements.append(Measurement(self.time_s, str(identity), score=x, tag=tag))

    def engage(self):
        self.run(2)
        for drone in self.drones:
            assert drone.autopilot.set_mode(Mode.OFFBOARD)
        return self.run(0.5)

    def command(self, verb, place=None, private_key=OPERATOR_KEY, age_s=0, to=range(1, 255)):
        """Send an operator command and let it take effect. Returns its record."""
        issued_us = round((UNIX_S + self.time_s - age_s) * 1e6)
        degrees = place and FRAME.to_global((*place, 0))[:2]
        item = encode_command(Command(issued_us, verb, frozenset(to), degrees), private_key)
        self.send_record(item)
        return item

    def send_record(self, item):
        (payload,) = extension.pack_records([item])
        self.broadcast(255, self._operator.pack(frames.EXTENSION, payload, UNIX_S + self.time_s))
        self.run(0.2)


class Voice:
    """A transmitter that says whatever a test tells it to."""

    def __init__(self, fleet, identity, score=1.0):
        self.fleet, self.id, self.score = fleet, identity, score
        self._writer = frames.FrameWriter(identity, fleet.key)

    def _pack(self, message_id, payload):
        return self._writer.pack(message_id, payload, UNIX_S + self.fleet.time_s)

    def say(self, position, velocity=ZERO, records=(), message_id=frames.POSITION):
        fix = Fix(self.fleet.time_s + 1, *FRAME.to_global(position), velocity)
        following = message_id == frames.FOLLOW_TARGET
        encode = telemetry.encode_follow_target if following else telemetry.encode_position
        datagram = self._pack(message_id, encode(fix))
        for payload in extension.pack_records(records):
            datagram += self._pack(frames.EXTENSION, payload)
        self.fleet.broadcast(self.id, datagram, self.score)

    def report(self, trusted, accused=()):
        heard = sorted({*trusted, *accused})
        levels = bytes(7 if identity in trusted else 256 - 7 for identity in heard)
        report = gossip.Report(self.fleet.rounds, frozenset(heard), frozenset(trusted), levels)
        return gossip.encode_report(report)


class ProvenVoice(Voice):
    """The same, with a key of its own."""

    def __init__(self, fleet, identity, own, score=1.0, announces=True):
        super().__init__(fleet, identity, score)
        self._writer = DatagramWriter(identity, fleet.key, own.private, DEFAULT_TYPE)
        self._key = [encode_key(own.public)] * announces
        self.run = self.clock_error_s = 0

    def say(self, position, velocity=ZERO, records=()):
        unix_s = UNIX_S + self.fleet.time_s + self.clock_error_s
        fix = Fix(self.fleet.time_s + 1, *FRAME.to_global(position), velocity)
        messages = [(frames.POSITION, telemetry.encode_position(fix))]
        packed = self._writer.pack(
            unix_s, Stamp(self.run, ticks_of(unix_s)), messages, [*self._key, *records]
        )
        self.fleet.broadcast(self.id, b"".join(packed), self.score)
