"""Who keeps an id, and what is left when it changes hands."""

import pytest

from onboard.agent import Agent
from onboard.link.identity.beacon import BeaconWriter
from onboard.link.records.status import Trouble
from onboard.link.telemetry import Fix
from tests.fleet import FRAME, UNIX_S, Drone, Fleet, ProvenVoice, Voice, enrolled_key, own_key

FAR = (60, 0, -15)


def late_drone(fleet):
    fleet.drones.append(Drone(4, (30, 0, -15), None, own_key(4)))


@pytest.mark.parametrize("keys", [2, 3, 1000])
@pytest.mark.parametrize("each_s", [0.05, 3.0])
def test_a_squatter_cannot_keep_an_id_by_changing_keys(keys, each_s):
    fleet = Fleet(1, own=own_key)

    def squat():
        turn = int(fleet.time_s / each_s) % keys
        ProvenVoice(fleet, 4, own_key(4, str(turn).encode()), score=0.0).say(FAR)

    late_drone(fleet.run(1, squat))
    while 4 not in fleet.run(1, squat).first.out.trusted:
        assert fleet.time_s < 30
    assert fleet.run(10, squat).first.out.around.peers[4].key == own_key(4).public.key


@pytest.mark.parametrize("then", ["silent", "rejected"])
def test_a_moment_of_trust_does_not_bind_an_id_for_good(then):
    fleet = Fleet(1, own=own_key).engage()
    fleet.drones.append(Drone(2, (0, 9, -15), None, own_key(2)))
    squatter = ProvenVoice(fleet.run(3), 4, own_key(4, b"thief"))
    assert 4 in fleet.run(1.5, lambda: squatter.say(FAR)).first.out.trusted
    squatter.score = 0.0
    late_drone(fleet)
    out = fleet.run(16, lambda: then == "silent" or squatter.say(FAR)).first.out
    assert (out.around.peers[4].key, out.trusted) == (own_key(4).public.key, {2, 4})


@pytest.mark.parametrize("has_key", [True, False])
@pytest.mark.parametrize("is_founder", [True, False])
def test_whoever_takes_a_silent_aircrafts_id_gets_neither_its_place_nor_its_standing(
    has_key, is_founder
):
    fleet = Fleet(1, own=own_key)
    plain, other = Voice(fleet, 9), ProvenVoice(fleet, 2, own_key(2))
    fleet.run(2, lambda: (plain if is_founder else other).say((0, 30, -15)))
    fleet.first.agent.node.begin_sortie(fleet.time_s)
    fallen = fleet.run(3, lambda: plain.say((0, 30, -15))).first.out.around.peers[9]
    assert (fallen.aircraft, fallen.founder) == (True, is_founder)
    thief = ProvenVoice(fleet, 9, own_key(9), 0.0) if has_key else Voice(fleet, 9, 0.0)
    peers = fleet.run(2).run(22, lambda: thief.say(FAR)).first.out.around.peers
    assert fallen in peers.values()
    assert (fallen.heard, round(fallen.track.position_ned_m[1])) == (False, 30)
    assert peers[9] is fallen or not (peers[9].founder or peers[9].trusted)


def test_a_founder_without_a_key_is_one_again_once_it_has_been_vetted_after_a_silence():
    fleet = Fleet(3).engage().run(2)
    fleet.hears = lambda receiver, sender: False
    fleet.run(1.5).hears = lambda receiver, sender: True
    peers = fleet.run(2).first.out.around.peers
    assert {k: (p.founder, p.trusted) for k, p in peers.items()} == dict.fromkeys(
        (2, 3), (True, True)
    )


def test_in_an_enrolled_fleet_only_enrolled_keys_are_founders_whenever_they_come():
    fleet = Fleet(2, own=enrolled_key)
    fleet.drones.append(Drone(3, (9, 0, -15), None, own_key(3)))
    fleet.engage().drones.append(Drone(4, (30, 0, -15), None, enrolled_key(4)))
    around = fleet.run(3).first.out.around
    assert (around.trusted, around.newcomers) == ({2, 3, 4}, {3})


@pytest.mark.parametrize(("link", "is_lost"), [({}, True), ({"proven_target": False}, False)])
def test_a_closed_fleet_follows_an_unproven_target_only_if_told_to(link, is_lost):
    fleet = Fleet(1, own=enrolled_key, link={"closed": True} | link, target={"system_id": 200})
    writer, fix = BeaconWriter(200, None, None), Fix(0, *FRAME.to_global((8, 0, 0)), (0, 0, 0))
    fleet.run(2, lambda: fleet.broadcast(200, writer.pack(0, UNIX_S + fleet.time_s, fix)))
    assert (Trouble.TARGET_LOST in fleet.first.out.troubles) == is_lost


class TestRestart:
    def restarted(self, sense=lambda vehicle: vehicle):
        fleet = Fleet(2, own=own_key).engage().run(1)
        drone = fleet.first
        memory, drone.sense = drone.agent.memory(UNIX_S + fleet.time_s), sense
        drone.agent = Agent(drone.agent.settings, drone.keys, 0.0, memory)
        return fleet.run(0.1)

    def test_the_sortie_goes_on_and_ends_with_the_landing(self):
        fleet = self.restarted()
        assert fleet.first.out.trusted == {2}
        fleet.first.sense = lambda vehicle: vehicle._replace(airborne=False)
        late_drone(fleet)
        assert fleet.run(2).first.agent.memory(0).founders == ()
        assert (fleet.first.out.trusted, fleet.first.out.around.newcomers) == ({2, 4}, set())

    @pytest.mark.parametrize(
        "sense",
        [
            lambda v: v._replace(airborne=False),
            lambda v: v._replace(fix=v.fix._replace(clock_s=0.5)),
        ],
        ids=["on the ground", "the autopilot has rebooted"],
    )
    def test_a_power_off_is_not_the_same_flight_though_the_clock_stood_still(self, sense):
        fleet = self.restarted(sense)
        assert (fleet.first.out.heard, fleet.first.out.trusted) == ({2}, set())
