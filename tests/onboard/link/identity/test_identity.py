"""A hacked drone holds the fleet's key, and can still speak only for itself."""

import math
import random

import pytest

from ground_station.assessment.listener import Listener
from onboard.agent import Agent
from onboard.host.identity import memory_from_json, memory_to_json
from onboard.link import frames
from onboard.link.extension import Kind, pack_records, record
from onboard.link.identity.beacon import BeaconWriter
from onboard.link.identity.enrolment import beacon_key
from onboard.link.records.status import State, Trouble
from onboard.link.signing import Verifier
from onboard.link.tag import tag_of
from onboard.link.telemetry import Fix
from onboard.sensing.measurement import Measurement
from onboard.settings.link import DEFAULT_TYPE
from tests.fleet import (
    FLEET_KEY,
    FRAME,
    OPERATOR_KEY,
    UNIX_S,
    Drone,
    Fleet,
    ProvenVoice,
    Voice,
    enrolled_key,
    own_key,
)

FAR = (60, 0, -15)


def flock(count=3, **more):
    return Fleet(count, **({"key": FLEET_KEY, "own": own_key} | more)).engage().run(1)


def where(drone, identity):
    return drone.out.around.tracks[identity].position_ned_m


def restart(drone, fleet, *, remember=True):
    stored = memory_from_json(memory_to_json(drone.agent.memory(UNIX_S + fleet.time_s)))
    drone.agent = Agent(drone.agent.settings, drone.keys, 0.0, stored if remember else None)


def impostors(fleet, identity):
    return {
        "no proof": Voice(fleet, identity, score=0.0),
        "another key": ProvenVoice(fleet, identity, own_key(identity, b"thief"), score=0.0),
    }


@pytest.mark.parametrize("kind", ["no proof", "another key"])
def test_frames_under_a_bound_id_change_nothing_but_raise_the_alarm(kind):
    attacked, calm = flock(), flock()
    thief = impostors(attacked, 3)[kind]
    attacked.run(4, lambda: thief.say(FAR, records=[thief.report((), {1, 2})]))
    calm.run(4)
    assert [each.position for each in attacked.drones] == [each.position for each in calm.drones]
    for drone in attacked.drones:
        assert (drone.out.alert.forged, drone.out.troubles) == ({3}, 0)
        assert (len(drone.out.trusted), drone.agent.duplicates) == (2, set())
    assert not attacked.run(3).first.out.alert.forged


@pytest.mark.parametrize("kind", ["no proof", "another key"])
@pytest.mark.parametrize("we_restart", [False, True])
def test_a_binding_outlasts_silence_and_a_restart(kind, we_restart):
    fleet = flock()
    away, thief = fleet.drones.pop(), impostors(fleet, 3)[kind]
    thief.score = 1.0
    if we_restart:
        restart(fleet.first, fleet)
    assert fleet.run(12, lambda: thief.say(FAR)).first.out.heard == {2}
    fleet.drones.append(away)
    restart(away, fleet)
    assert fleet.run(0.2, lambda: thief.say(FAR)).first.out.trusted == {2, 3}
    assert math.dist(where(fleet.first, 3), away.position) < 0.5


def test_no_byte_of_a_datagram_can_be_altered_to_any_effect():
    fleet = Fleet(2, own=own_key).run(1)
    victim, real = fleet.first, fleet.first.datagrams.pop()
    parts = [(kind, payload) for _, kind, payload, _ in frames.FrameReader().frames_in(real)]
    heard_s = victim.out.around.tracks[2].heard_s
    for part, (kind, payload) in enumerate(parts):
        # An extension's three addressing bytes are not ours, and nothing reads them.
        for place in set(range(len(payload))) - ({2, 3, 4} if kind == frames.EXTENSION else set()):
            altered = [*parts]
            altered[part] = (
                kind,
                payload[:place] + bytes([payload[place] ^ 1]) + payload[place + 1 :],
            )
            writer = frames.FrameWriter(2)
            victim.datagrams.append(b"".join(writer.pack(*each, 0) for each in altered))
    victim.step(fleet.time_s)
    assert victim.out.around.tracks[2].heard_s == heard_s
    victim.datagrams.append(real)
    victim.step(fleet.time_s + 0.01)
    assert victim.out.around.tracks[2].heard_s > heard_s


@pytest.mark.parametrize("we_restart", [False, True])
def test_a_recording_cannot_bring_back_a_silent_drone_even_if_we_missed_it(we_restart):
    fleet, tape = flock(2), []
    fleet.hears = lambda receiver, sender: False
    fleet.run(2, lambda: tape.append(fleet.drones[1].out.datagram)).run(16 if we_restart else 2)
    if we_restart:
        restart(fleet.first, fleet)
    fleet.run(2, lambda: fleet.first.datagrams.append(tape.pop(0)))
    assert not fleet.first.out.heard


def echoing(fleet, victim, *, early, both_sides=False):
    """The echo's radio scores as a fake, and a fifth of the originals are lost."""
    places = [0, 99] if both_sides else [0 if early else 99]
    rng = random.Random(0)

    def each_round():
        for drone in fleet.drones:
            if drone is not victim and victim.out:
                real = victim.out.datagram
                if rng.random() < 0.2:
                    drone.datagrams = [each for each in drone.datagrams if each != real]
                    drone.measurements = [m for m in drone.measurements if m.tag != tag_of(real)]
                echo = Measurement(fleet.time_s, str(victim.id), score=0.0, tag=tag_of(real))
                for place in places:
                    drone.datagrams.insert(place, real)
                    drone.measurements.insert(place, echo)

    return each_round


@pytest.mark.parametrize("early", [False, True])
def test_an_echo_costs_a_drone_no_trust(early):
    fleet = flock()
    echo = echoing(fleet, fleet.drones[2], early=early)
    for _ in range(100):
        assert fleet.run(0.05, echo).first.out.trusted == {2, 3}
    assert fleet.first.out.alert.echoed == {3}


@pytest.mark.parametrize(("early", "within_s"), [(False, 3), (True, 15)])
def test_a_latecomer_gets_in_although_it_is_echoed(early, within_s):
    fleet = flock()
    fleet.drones.append(late := Drone(4, (30, 0, -15), FLEET_KEY, own_key(4)))
    assert 4 in fleet.run(within_s, echoing(fleet, late, early=early)).first.out.trusted


def test_a_latecomer_echoed_on_both_sides_gets_in_once_the_middle_copy_is_tried():
    fleet = flock(2)
    fleet.drones.append(late := Drone(4, (30, 0, -15), FLEET_KEY, own_key(4)))
    echo = echoing(fleet, late, early=True, both_sides=True)
    # The first copy is measured for 6 s, the last for 12 s, and then the second.
    assert 4 not in fleet.run(17.5, echo).first.out.trusted
    assert 4 in fleet.run(12, echo).first.out.trusted


def test_a_key_takes_an_id_from_a_keyless_forger_that_was_there_first():
    fleet = flock()
    thief = Voice(fleet, 4, score=0.0)
    fleet.run(3, lambda: thief.say(FAR))
    fleet.drones.append(late := Drone(4, (30, 0, -15), FLEET_KEY, own_key(4)))
    assert 4 in fleet.run(2, lambda: thief.say(FAR)).first.out.trusted
    assert math.dist(where(fleet.first, 4), late.position) < 0.5


def test_a_key_that_fails_vetting_cannot_keep_an_id_from_its_owner():
    fleet = flock()
    thief = impostors(fleet, 4)["another key"]
    fleet.run(1, lambda: thief.say(FAR))
    fleet.drones.append(Drone(4, (30, 0, -15), FLEET_KEY, own_key(4)))
    assert 4 in fleet.run(11, lambda: thief.say(FAR)).first.out.trusted


def test_a_key_cannot_take_the_id_of_a_vetted_vehicle_that_has_none():
    fleet = flock()
    plain, thief = Voice(fleet, 9), impostors(fleet, 9)["another key"]
    fleet.run(2, lambda: plain.say((0, 30, -15))).run(3, lambda: thief.say(FAR))
    fleet.run(3, lambda: (thief.say(FAR), plain.say((0, 30, -15))))
    assert 9 in fleet.first.out.trusted
    assert math.dist(where(fleet.first, 9), (0, 30, -15)) < 0.1


def test_an_enrolment_beats_a_binding_and_a_later_one_beats_that():
    fleet = flock()
    keys = [own_key(9), enrolled_key(9, b"first", 100), enrolled_key(9, b"second", 200)]
    voices = [(ProvenVoice(fleet, 9, key), (0, 30 + 10 * n, -15)) for n, key in enumerate(keys)]
    for count in (1, 2, 3):
        fleet.run(2, lambda count=count: [voice.say(place) for voice, place in voices[:count]])
        assert math.dist(where(fleet.first, 9), voices[count - 1][1]) < 0.1


def test_a_closed_fleet_hears_only_enrolled_keys_under_their_own_ids():
    fleet = flock(own=enrolled_key, link={"closed": True})
    borrowed = ProvenVoice(fleet, 8, enrolled_key(3))
    strangers = [Voice(fleet, 6), ProvenVoice(fleet, 7, own_key(7)), borrowed]
    out = fleet.run(2, lambda: [each.say(FAR) for each in strangers]).first.out
    assert out.heard == out.trusted == {2, 3}
    assert fleet.first.agent.dropped["not enrolled"] > 0


def test_a_forger_cannot_keep_an_enrolled_drone_on_the_ground():
    fleet = Fleet(2, own=enrolled_key)
    thief = Voice(fleet, 1)
    assert fleet.run(2, lambda: thief.say(FAR)).first.out.troubles == 0


def test_two_drones_that_made_keys_for_one_id_both_raise_the_alarm():
    fleet = Fleet(own=own_key)
    fleet.drones.append(Drone(1, (0, 6, -15), None, own_key(1, b"twin")))
    assert all(Trouble.DUPLICATE_ID in drone.out.troubles for drone in fleet.run(1).drones)


def test_a_drone_that_tells_two_stories_at_once_is_rejected():
    fleet = flock()
    faces = [ProvenVoice(fleet, 9, own_key(9)) for _ in range(2)]
    assert 9 in fleet.run(2, lambda: faces[0].say(FAR)).first.out.trusted
    assert (
        9
        not in fleet.run(
            2, lambda: (faces[0].say(FAR), faces[1].say((0, 9, -15)))
        ).first.out.trusted
    )


@pytest.mark.parametrize("errors_s", [(-7, 0), (7, 0), (0, -3), (0, 3), (0, -12)])
def test_a_clock_that_is_off_or_steps_costs_no_datagram(errors_s):
    fleet = Fleet(2, key=FLEET_KEY, own=own_key)
    # Frames at our own time under its id would raise a floor that a slow clock is below.
    thief = Voice(fleet, 2)
    for fleet.drones[1].clock_error_s in errors_s:
        for _ in range(60):
            out = fleet.run(0.05, lambda: thief.say(FAR)).first.out
            assert fleet.time_s < 1 or out.around.tracks[2].heard_s > fleet.time_s - 0.06
    assert out.trusted == {2}


def test_on_a_serial_radio_lost_frames_are_no_forgery():
    fleet, rng = (
        Fleet(2, own=own_key, link={"serial": "radio", "profile": "low_rate"}),
        random.Random(1),
    )
    fleet.tagged, queue, alarms = False, [], set()

    def frame_by_frame():
        queue.extend(frames.StreamSplitter(lambda: None).feed(b"".join(fleet.first.datagrams)))
        fleet.first.datagrams = [queue.pop(0)] if queue else []
        fleet.first.datagrams *= rng.random() > 0.1
        alarms.update(fleet.first.out.alert.forged if fleet.first.out else ())

    assert fleet.run(20, frame_by_frame).first.out.trusted == {2}
    assert (alarms, fleet.first.agent.dropped["bad proof"]) == (set(), 0)
    assert fleet.first.agent.memory(0).bindings.keys() == {2}


def test_a_flood_of_bad_proofs_is_bounded_and_starves_nobody():
    fleet = flock()
    thieves = [ProvenVoice(fleet, 2, own_key(2, b"thief"), announces=False) for _ in range(300)]
    out = fleet.run(1.2, lambda: [t.say((n, 9, -15)) for n, t in enumerate(thieves)]).first.out
    assert (out.state, out.trusted) == (State.FLOCKING, {2, 3})
    assert fleet.first.agent.dropped["bad proof"] <= 256 * 24


class TestTarget:
    def beacon(self, fleet, key):
        writer = BeaconWriter(200, FLEET_KEY, key)

        def say(north_m):
            fix = Fix(fleet.time_s + 1, *FRAME.to_global((north_m, 0, 0)), (0, 0, 0))
            fleet.broadcast(200, writer.pack(fleet.time_s, UNIX_S + fleet.time_s, fix))

        return say

    @pytest.mark.parametrize("key", [None, own_key(200)], ids=["no proof", "another key"])
    def test_a_proven_one_displaces_a_forger_and_is_never_replaced_by_one(self, key):
        fleet = flock(1, target={"system_id": 200})
        forger, real = self.beacon(fleet, key), self.beacon(fleet, beacon_key(200, OPERATOR_KEY))
        assert fleet.run(1, lambda: forger(-40)).first.out.alert.unproven_target == {200}
        out = fleet.run(12, lambda: (forger(-40), real(10))).first.out
        assert (abs(fleet.first.position[0] - 10) < 1, out.alert.unproven_target) == (True, set())
        assert Trouble.TARGET_LOST in fleet.run(5, lambda: forger(-40)).first.out.troubles

    def test_an_unproven_one_can_be_ruled_out(self):
        fleet = flock(1, target={"system_id": 200}, link={"proven_target": True})
        forger = self.beacon(fleet, None)
        assert Trouble.TARGET_LOST in fleet.run(2, lambda: forger(-40)).first.out.troubles

    def test_one_without_an_altitude_or_a_speed_is_followed(self):
        fleet, writer = flock(1, target={"system_id": 200}), BeaconWriter(200, FLEET_KEY, None)
        fix = Fix(0, *FRAME.to_global((8, 0, 0))[:2], math.nan, (math.nan,) * 3)
        fleet.run(12, lambda: fleet.broadcast(200, writer.pack(0, UNIX_S + fleet.time_s, fix)))
        assert math.dist(fleet.first.position, (8, 0, -15)) < 1


@pytest.mark.parametrize(
    "records", [[], [record(Kind.COMMAND, bytes(90))]], ids=["empty", "command"]
)
def test_a_frame_that_needs_no_proof_is_not_measured_as_the_id_that_it_names(records):
    fleet, writer = flock(), frames.FrameWriter(3, FLEET_KEY)
    (payload,) = pack_records(records or [b""])

    def frame_drone_3():
        for _ in range(5):
            fleet.broadcast(3, writer.pack(frames.EXTENSION, payload, UNIX_S + fleet.time_s), 0.0)

    assert fleet.run(2, frame_drone_3).first.out.trusted == {2, 3}


def test_a_drone_heard_only_through_an_echo_is_not_blamed_if_others_hear_both():
    fleet = flock(4)
    echo = echoing(fleet, fleet.drones[3], early=False)
    fleet.run(1, echo).hears = lambda receiver, sender: (receiver, sender) != (1, 4)
    fleet.run(4, echo)
    assert 4 in fleet.first.out.trusted
    assert fleet.first.agent.node.verdicts.levels[-1] == 7


def test_a_restart_on_the_ground_does_not_make_later_drones_newcomers():
    fleet = Fleet(2, own=own_key).run(2)
    restart(fleet.first, fleet)
    fleet.drones.append(Drone(3, (0, 9, -15), None, own_key(3)))
    around = fleet.run(2).engage().first.out.around
    assert (around.trusted, around.newcomers) == ({2, 3}, set())


def test_twins_raise_the_alarm_although_they_trust_their_neighbours():
    fleet = Fleet(3, own=own_key).run(2)
    fleet.drones.append(Drone(1, (0, 12, -15), None, own_key(1, b"twin")))
    assert Trouble.DUPLICATE_ID in fleet.run(1).first.out.troubles


def test_a_new_operators_key_revokes_the_old_enrolments():
    fleet = flock(2, own=enrolled_key, link={"closed": True})
    fleet.first.keys = fleet.first.keys._replace(operator=own_key(0).public.key)
    restart(fleet.first, fleet)
    assert not fleet.run(1).first.out.heard


def test_one_frame_sent_early_does_not_tear_a_datagram_apart_at_the_station():
    fleet, listener = flock(1), Listener(DEFAULT_TYPE)
    reader = frames.FrameReader(Verifier(FLEET_KEY))
    for _ in range(60):
        real = fleet.run(0.05).first.out.datagram
        stolen = frames.FrameReader().frames_in(real)[-1][3]
        listener.hear(fleet.time_s, reader.read([stolen, real], UNIX_S + fleet.time_s))
    assert listener.identities[1].fix_s == fleet.time_s
