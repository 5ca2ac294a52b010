import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onboard.base.geo import moved
from onboard.flight.vehicle import Mode
from onboard.link import extension, frames
from onboard.link.records.commands import Verb
from onboard.link.records.gossip import Report, encode_report
from onboard.link.records.status import State, Trouble
from onboard.sensing.measurement import Measurement
from tests.fleet import FLEET_KEY, UNIX_S, Drone, Fleet, Voice

anything = st.one_of(st.none(), st.floats())
measurements = st.builds(
    Measurement,
    st.floats(),
    st.sampled_from(["1", "2", "3", "", "x"]),
    anything,
    anything,
    anything,
    anything,
    st.one_of(st.none(), st.lists(st.floats(), max_size=40).map(tuple)),
)
records = st.builds(extension.record, st.sampled_from(extension.Kind), st.binary(max_size=60))
payloads = st.one_of(
    st.tuples(st.just(frames.EXTENSION), records.map(lambda r: extension.pack_records([r])[0])),
    st.tuples(
        st.sampled_from([frames.POSITION, frames.FOLLOW_TARGET, frames.EXTENSION]),
        st.binary(max_size=100),
    ),
)
sound_frames = st.builds(
    lambda sender, payload: frames.FrameWriter(sender).pack(*payload, 0),
    st.sampled_from([1, 2, 3, 200]),
    payloads,
)
claims = st.tuples(*[st.floats(-9, 9)] * 2, st.floats(-20, -10))
speeds = st.tuples(*[st.floats(-40, 40)] * 3)
rounds = st.tuples(
    st.lists(st.one_of(st.binary(max_size=80), sound_frames), max_size=5),
    st.lists(measurements, max_size=4),
    claims,
    speeds,
)


@given(st.lists(rounds, min_size=1, max_size=8))
def test_any_bytes_and_measurements_give_a_finite_setpoint_within_the_limits(script):
    fleet = Fleet(target={"system_id": 200}, trust={"defence": "none"}).engage()
    drone, target = fleet.first, Voice(fleet, 200)
    for number, (datagrams, measured, position, velocity) in enumerate(script):
        previous = drone.out.setpoint_ned_mps
        target.say((30, 0, 0))
        Voice(fleet, 2 + number % 3).say(position, velocity)
        drone.datagrams += datagrams
        drone.measurements += measured
        north, east, down = fleet.run(0.05).first.out.setpoint_ned_mps
        assert math.hypot(north, east) <= 4.5 + 1e-9
        assert abs(down) <= 1.5 + 1e-9
        assert math.dist((north, east, down), previous) <= 0.3 + 1e-9


@pytest.mark.parametrize("key", [None, FLEET_KEY], ids=["unsigned", "signed"])
def test_duplicated_and_reordered_frames_change_no_verdict(key):
    fleet, rng, past = Fleet(3, key=key).engage(), random.Random(0), []

    def echo():
        past.extend(fleet.first.datagrams)
        fleet.first.datagrams += rng.choices(past[-12:], k=4)
        rng.shuffle(fleet.first.datagrams)

    out = fleet.run(5, echo).first.out
    assert (out.trusted, out.troubles, fleet.first.agent.duplicates) == ({2, 3}, 0, set())
    assert fleet.first.agent.dropped.total() >= 400


def test_a_replayed_flight_does_not_bring_back_a_drone_that_has_left():
    fleet, tape = Fleet(2, key=FLEET_KEY), []
    fleet.run(3, lambda: tape.extend(fleet.first.datagrams))
    fleet.drones.pop()
    fleet.run(2).run(2, lambda: fleet.first.datagrams.append(tape.pop(0)))
    assert not fleet.first.out.heard


def test_a_backlog_is_drained_and_the_newest_position_is_used():
    fleet = Fleet(trust={"defence": "none"}).engage()
    other, backlog = Voice(fleet, 2), []
    fleet.run(1, lambda: other.say((-3, 0, -15)))

    def queue_up():
        other.say((3, 0, -15))
        backlog.append(fleet.first.datagrams.pop())

    assert not fleet.run(1.5, queue_up).first.out.heard
    fleet.first.datagrams += backlog
    assert fleet.run(0.5).first.out.setpoint_ned_mps[0] < -1


def test_all_255_identities_and_a_flood_do_not_starve_vetted_neighbours():
    fleet, rng = Fleet(3, key=FLEET_KEY).engage(), random.Random(0)
    ghosts = [Voice(fleet, identity, score=0.0) for identity in range(4, 256)]
    junk = [b"\xfd\x1c\1\0\0" + bytes([4 + n % 250]) + rng.randbytes(50) for n in range(4000)]

    def flood():
        fleet.first.datagrams += junk
        for ghost in ghosts:
            ghost.say((ghost.id, 20, -15))

    out = fleet.run(1.5, flood).first.out
    assert (out.state, out.trusted, len(out.heard)) == (State.FLOCKING, {2, 3}, 254)
    assert fleet.first.agent.dropped["flood"] > 0


def test_a_second_transmitter_on_a_live_id_is_reported_and_neither_believed_nor_averaged():
    fleet = Fleet(3).engage().run(8)
    impostor, before = Voice(fleet, 3, score=0.0), fleet.first.position
    fleet.run(5, lambda: impostor.say((40, 0, -15), records=[impostor.report((), {1, 2})]))
    assert (fleet.first.agent.duplicates, fleet.first.out.trusted) == ({3}, {2, 3})
    assert math.dist(fleet.first.position, before) < 0.5
    assert fleet.drones[2].out.troubles == Trouble.DUPLICATE_ID
    assert {drone.out.state for drone in fleet.drones} == {State.FLOCKING}
    assert not fleet.run(3).first.agent.duplicates


def test_two_real_drones_with_one_id_both_raise_the_alarm():
    fleet = Fleet()
    fleet.drones.append(Drone(1, (0, 6, -15)))
    assert [drone.out.troubles for drone in fleet.run(1).drones] == [Trouble.DUPLICATE_ID] * 2


def test_our_own_broadcast_coming_back_is_no_duplicate():
    fleet = Fleet().run(0.05)
    fleet.run(2, lambda: fleet.first.datagrams.append(fleet.first.out.datagram))
    assert (fleet.first.out.troubles, fleet.first.agent.dropped) == (0, {})


def test_a_roster_shuts_out_every_other_id():
    fleet = Fleet(3, link={"roster": [1, 2]}).run(2)
    assert fleet.first.out.heard == {2}
    assert fleet.first.agent.dropped["not on the roster"] > 0


def test_a_plain_px4_vehicle_that_sends_only_its_position_is_a_neighbour():
    fleet = Fleet(2)
    plain = Voice(fleet, 9)
    assert fleet.run(2, lambda: plain.say((0, 30, -15))).first.out.trusted == {2, 9}


def test_transmitting_fast_does_not_shorten_probation():
    fleet = Fleet()
    eager = Voice(fleet, 9)
    fleet.run(0.3, lambda: [eager.say((0, 30, -15)) for _ in range(50)])
    assert (fleet.first.out.heard, fleet.first.out.trusted) == ({9}, set())


def test_forged_commands_cost_a_bounded_number_of_checks_and_do_not_block_the_operator():
    fleet = Fleet().engage()
    writer, drone = frames.FrameWriter(255), fleet.first

    def forge():
        for number in range(100):
            body = bytes([number + 1]) * 90
            (payload,) = extension.pack_records([extension.record(extension.Kind.COMMAND, body)])
            drone.datagrams.append(writer.pack(frames.EXTENSION, payload, UNIX_S))

    assert fleet.run(0.05, forge).first.agent.dropped == {"forged command": 32, "flood": 68}
    for _ in range(25):
        forge()
        fleet.command(Verb.LAND)
    assert drone.autopilot.mode is Mode.LAND


def test_a_drone_that_fakes_an_impostor_to_keep_its_trust_loses_its_pull():
    fleet = Fleet(3, flock={"k_avoid": 12, "max_push_mps": 4}).engage().run(10)
    cheat, drone = Voice(fleet, 9), fleet.first
    place = moved(drone.position, (4, 0, 0), 1)
    before = drone.position
    fleet.run(6, lambda: cheat.say(place))
    assert math.dist(drone.position, before) > 1.5
    fleet.run(15, lambda: (cheat.say(place), cheat.say((90, 90, -15))))
    centre = np.mean([each.position for each in fleet.drones], axis=0)
    assert math.dist(centre, (0, 0, -15)) < 0.4


def test_taking_over_every_id_stops_the_flock_and_cannot_lead_it_away():
    fleet = Fleet(6).engage().run(10)
    victim, thieves = fleet.first, [Voice(fleet, identity) for identity in range(2, 7)]
    began_s, held = fleet.time_s, []

    def lead_the_tracks_away():
        # Just ahead in time, from the real place, and creeping up behind the victim.
        share = min((fleet.time_s - began_s) / 5, 1)
        fleet.rounds += 6
        for thief in thieves:
            real = fleet.drones[thief.id - 1].position
            behind = moved(victim.position, (-1, 0, 0), 1)
            thief.say(moved(real, moved(behind, real, -1), share))
        fleet.rounds -= 6
        if victim.out.state is State.HOLDING:
            held.append(victim.position)

    fleet.run(25, lead_the_tracks_away)
    assert (victim.out.state, victim.agent.duplicates) == (State.HOLDING, {2, 3, 4, 5, 6})
    assert math.dist(held[0][:2], held[-1][:2]) < 2 * victim.agent.settings.flock.separation_m + 1


@pytest.mark.parametrize("ahead", [1, 3, 20_000])
def test_forged_reports_void_the_votes_instead_of_casting_them(ahead):
    fleet = Fleet(5).engage().run(3)
    writers = {identity: frames.FrameWriter(identity) for identity in range(1, 5)}

    def accuse_drone_5():
        for identity, writer in writers.items():
            others = frozenset(range(1, 6)) - {identity}
            report = Report(fleet.rounds + ahead, others, others - {5}, bytes([7, 7, 7, 249]))
            (payload,) = extension.pack_records([encode_report(report)])
            fleet.broadcast(identity, writer.pack(frames.EXTENSION, payload, 0))

    fleet.run(12, accuse_drone_5)
    assert fleet.first.agent.duplicates >= {2, 3, 4}
    assert fleet.first.out.trusted == {2, 3, 4, 5}
    assert {drone.out.state for drone in fleet.drones} == {State.FLOCKING}


def test_positions_that_come_late_from_the_autopilot_still_go_out_in_order():
    fleet, rng = Fleet(2), random.Random(0)
    sender, receiver = fleet.drones

    def delayed(vehicle):
        late_s = rng.uniform(0, 0.2)
        return vehicle._replace(fix=vehicle.fix._replace(clock_s=vehicle.fix.clock_s - late_s))

    sender.sense = delayed
    fleet.run(5)
    assert receiver.out.trusted == {sender.id}
    assert not receiver.agent.dropped
