"""A benchmark's input: the signed frames and RSSI that one drone gets from a whole fleet."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from onboard.agent import Inputs
from onboard.base.geo import LocalFrame
from onboard.flight.vehicle import Mode, VehicleState
from onboard.link import frames
from onboard.link.identity.bundles import open_datagram
from onboard.link.identity.proof import DatagramWriter, Stamp, ticks_of
from onboard.link.idset import NOBODY
from onboard.link.records.gossip import Report, encode_report
from onboard.link.records.signals import Signals, encode_signals, lot, tag_modulus
from onboard.link.records.status import State, Status, Trouble, encode_status
from onboard.link.tag import tag_of
from onboard.link.telemetry import Fix, Heartbeat, encode_position
from onboard.sensing.measurement import Measurement
from onboard.sensing.shared.logbook import PACKETS_PER_BLOCK, affordable_packets
from onboard.sensing.shared.scorer import CALM_PACKETS, RECORDS_PER_ROUND
from onboard.settings.link import DEFAULT_TYPE
from onboard.swarm.outbox import Outbox
from sitl.scenario import Scenario, vehicle_settings
from sitl.world.credentials import Credentials
from sitl.world.rssi import RssiModel
from sitl.world.truth import Cast, target_at

_START_UNIX_S = 1_767_225_600.0
_VETTING_ROUNDS = 150
_FLYING = Heartbeat(Mode.OFFBOARD.value, armed=True, failsafe=False)
_STATUS = Status(State.FLOCKING, Trouble(0), 80, 0, (1, 1), (1, 1), 200, 7, NOBODY, NOBODY, NOBODY)


class _Witnesses:
    """The other drones' SIGNALS records: all that they measure at first, and then the usual few."""

    def __init__(self, drones: int) -> None:
        self._ids = np.arange(1, drones + 1)
        self._packets: deque[tuple[list[int], NDArray[np.float64]]] = deque(
            maxlen=PACKETS_PER_BLOCK
        )
        self._queues: list[deque[bytes]] = [deque() for _ in range(drones)]

    def due(self, drone: int) -> list[bytes]:
        queue = self._queues[drone]
        return [queue.popleft() for _ in range(min(len(queue), RECORDS_PER_ROUND))]

    def hear(self, number: int, names: list[int], levels_dbm: NDArray[np.float64]) -> None:
        """`names` is of each sender's packet, and `levels_dbm` is by sender and receiver."""
        self._packets.append((names, levels_dbm))
        packets, levels = (np.array(each) for each in zip(*self._packets, strict=True))
        wanted = PACKETS_PER_BLOCK if number < _VETTING_ROUNDS else CALM_PACKETS
        kept = lot(self._ids[:, None], packets.T).argsort(axis=1)
        kept = kept[:, : affordable_packets(len(self._ids) - 1, wanted)]
        for drone in range(number % PACKETS_PER_BLOCK, len(self._ids), PACKETS_PER_BLOCK):
            rows = np.delete(self._ids - 1, drone).repeat(kept.shape[1])
            when = np.delete(kept, drone, axis=0).ravel()
            tags = packets[when, rows] % tag_modulus(drone + 1)
            signals = Signals(rows + 1, tags, levels[when, rows, drone].astype(np.int64))
            self._queues[drone] = deque(encode_signals(signals))


def fleet_traffic(scenario: Scenario, credentials: Credentials, rounds: int) -> Iterator[Inputs]:
    """Drone 1's inputs. Every identity is a real drone, the costly case: all of them get a vote."""
    rng = np.random.default_rng(0)
    count, frame = scenario.drones, LocalFrame(scenario.origin)
    formation = np.array([(*start_m, 0.0) for start_m in Cast(scenario, rng).starts_m])
    radio = RssiModel(scenario.observations, count, rng)
    others = np.arange(1, count)
    outboxes = {
        drone: Outbox(
            vehicle_settings(scenario, "crowd", drone + 1, hacked=False),
            credentials.fleet_key,
            credentials.own_key(drone + 1),
        )
        for drone in others.tolist()
    }
    heard = [frozenset(range(1, count + 1)) - {drone + 1} for drone in range(count)]
    witnesses = _Witnesses(count)
    for number in range(rounds):
        time_s = number / scenario.rate_hz
        unix_s, target = _START_UNIX_S + time_s, target_at(scenario, time_s)
        positions = formation + target.position_ned_m
        fixes = [Fix(time_s + 1, *frame.to_global(p), target[1]) for p in positions.tolist()]
        datagrams = []
        for drone, outbox in outboxes.items():
            levels = rng.integers(5, 8, count - 1, np.int8).tobytes()
            records = [encode_report(Report(number % 65536, heard[drone], heard[drone], levels))]
            if outbox.status.due(time_s):
                records.append(encode_status(_STATUS))
            records += witnesses.due(drone)
            datagrams.append(outbox.pack(time_s, unix_s, _FLYING, fixes[drone], 0.0, records))
        levels_dbm = radio.measure(time_s, positions, np.arange(count), np.arange(count) + 1)
        # Not through `open_datagram`, whose cache would spare the agent its work.
        bundles = (open_datagram.__wrapped__(each, None, DEFAULT_TYPE)[1][0] for each in datagrams)
        witnesses.hear(number, [number, *(each.packet or 0 for each in bundles)], levels_dbm)
        dbm = levels_dbm[1:, 0].tolist()
        measurements = [
            Measurement(time_s, str(identity), level, tag=tag_of(datagram))
            for identity, (level, datagram) in enumerate(zip(dbm, datagrams, strict=True), 2)
        ]
        vehicle = VehicleState(_FLYING, time_s, fixes[0], time_s, 0.0, airborne=True)
        yield Inputs(time_s, unix_s, vehicle, datagrams, measurements)


def forgeries(inputs: Inputs, credentials: Credentials, drones: int, count: int) -> list[bytes]:
    """The costliest kind: new, well formed, under a trusted id, and wrong only in their proof."""
    fix, datagrams = Fix(inputs.time_s, 1.0, 1.0, 0.0, (0.0, 0.0, 0.0)), []
    for number in range(count):
        victim = 2 + number % (drones - 1)
        private = credentials.ghost_key(victim).private
        writer = DatagramWriter(victim, credentials.fleet_key, private, DEFAULT_TYPE)
        position = (frames.POSITION, encode_position(fix, height_m=number))
        stamp = Stamp(0, ticks_of(inputs.unix_s))
        datagrams.append(b"".join(writer.pack(inputs.unix_s, stamp, [position], [])))
    return datagrams
