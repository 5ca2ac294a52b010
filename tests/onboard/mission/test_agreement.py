import pytest

from onboard.link import frames
from onboard.link.extension import Kind
from onboard.link.records.agreement import digests_of, encode_agreement
from onboard.link.records.commands import Result, Verb
from onboard.link.records.status import State, Trouble
from sitl.world.true_target import records_in
from tests.fleet import ORIGIN, Drone, Fleet, Voice, enrolled_key, settings_for

OPERATOR = {"mission": {"start": "operator", "takeoff": True}}
ELSEWHERE = {"origin": ORIGIN | {"latitude_deg": 47.4002}}
FALSE_RECORD = encode_agreement(digests_of(settings_for(**ELSEWHERE)), asking=True)


def parked(count, odd=(), own=lambda _: None, **sections):
    fleet = Fleet(count, height_m=0, own=own, **OPERATOR, **sections)
    for system_id in odd:
        position = fleet.drones[system_id - 1].position
        drone = Drone(system_id, position, None, own(system_id), **OPERATOR | sections | ELSEWHERE)
        fleet.drones[system_id - 1] = drone
    return fleet


def kept_down(fleet):
    return [drone.id for drone in fleet.drones if Trouble.SETTINGS_DIFFER in drone.out.troubles]


def voices(fleet, ids, records=(FALSE_RECORD,)):
    """Identities that the radio takes for real drones."""
    speakers = [Voice(fleet, identity) for identity in ids]

    def speak():
        for number, voice in enumerate(speakers):
            voice.say((10.0, 4.0 * number, 0.0), records=records)

    return speak


def test_the_odd_drone_stays_down_and_the_others_take_off():
    fleet = parked(4, odd=[2]).run(3)
    fleet.command(Verb.TAKEOFF, to=range(1, 5))
    fleet.run(3)
    assert [drone.position[2] < -1 for drone in fleet.drones] == [True, False, True, True]
    odd = fleet.drones[1]
    assert (odd.acks[0], odd.requests) == (Result.NOT_READY, [])
    assert odd.agent.guidance.navigator.agreement.differing == ("origin.latitude_deg",)


def test_a_pilot_cannot_hand_the_odd_drone_to_the_flock():
    fleet = Fleet(3)
    fleet.drones[2] = Drone(3, fleet.drones[2].position, **ELSEWHERE)
    fleet.engage()
    assert [drone.out.state is State.WAITING for drone in fleet.drones] == [False, False, True]


@pytest.mark.parametrize("link", [{"closed": True}, {"roster": [1, 2, 3, 4, 5]}])
def test_in_a_known_fleet_two_stale_drones_are_outvoted(link):
    assert kept_down(parked(5, odd=[1, 4], own=enrolled_key, link=link).run(4)) == [1, 4]


def test_in_an_open_fleet_the_launch_command_says_who_votes():
    fleet = parked(5, odd=[1, 4]).run(3)
    fleet.command(Verb.TAKEOFF, to=range(1, 6))
    assert [drone.id for drone in fleet.run(1).drones if not drone.requests] == [1, 4]


def test_one_hacked_drone_cannot_ground_its_only_neighbour():
    fleet = parked(1)
    fleet.run(3, voices(fleet, [9]))
    assert (fleet.first.out.trusted, kept_down(fleet)) == ({9}, [])


def test_ghosts_that_fool_the_radio_cannot_ground_two_honest_drones():
    fleet = parked(2)
    speak = voices(fleet, range(3, 12))
    fleet.run(3, speak)
    fleet.command(Verb.TAKEOFF, to=[1, 2, 3])
    fleet.run(1, speak)
    assert len(fleet.first.out.trusted) == 10
    assert kept_down(fleet) == []
    assert all(drone.requests for drone in fleet.drones)


def test_rejected_ghosts_have_no_say():
    fleet = parked(1)
    ghosts = [Voice(fleet, identity, score=0.0) for identity in (7, 8, 9)]
    fleet.run(3, lambda: [g.say((10.0, 4.0 * g.id, 0.0), records=[FALSE_RECORD]) for g in ghosts])
    assert (len(fleet.first.out.heard), kept_down(fleet)) == (3, [])


def test_released_drones_count_for_neither_side():
    fleet = parked(3, odd=[3])
    fleet.run(3, voices(fleet, range(4, 9), records=()))
    assert kept_down(fleet) == [3]


def test_the_odd_drone_is_free_again_when_its_accusers_have_gone():
    fleet = parked(1)
    assert kept_down(fleet.run(3, voices(fleet, [8, 9]))) == [1]
    assert kept_down(fleet.run(3)) == []


def test_a_flying_drone_ignores_the_matter():
    fleet = Fleet(1).engage()
    fleet.run(6, voices(fleet, [8, 9]))
    assert (fleet.first.out.trusted, kept_down(fleet)) == ({8, 9}, [])


def test_a_flying_flock_is_silent_until_a_latecomer_asks():
    fleet = Fleet(3).engage()
    assert fleet.first.out.state is State.FLOCKING
    kinds = set()

    def listen():
        sent = [drone.out.datagram for drone in fleet.drones]
        kinds.update(kind for _, kind, _ in records_in(frames.FrameReader(), sent))

    fleet.run(1.5, listen)
    assert Kind.STATUS in kinds
    assert Kind.AGREEMENT not in kinds
    fleet.drones.append(Drone(4, (20.0, 0.0, 0.0), **OPERATOR | ELSEWHERE))
    assert kept_down(fleet.run(4)) == [4]
