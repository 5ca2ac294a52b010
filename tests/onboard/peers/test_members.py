"""The operator's word on who belongs is kept, passed on, and cannot be undone by a recording."""

import pytest

from onboard.agent import Agent, Memory
from onboard.host.identity import memory_from_json, memory_to_json
from onboard.link.extension import Kind, record
from onboard.link.identity.members import sign_members
from onboard.link.records.commands import Command, Verb, encode_command, public_key_of
from onboard.peers.members import Members
from tests.fleet import OPERATOR_KEY, UNIX_S, Drone, Fleet, ProvenVoice, enrolled_key

OPERATOR = public_key_of(OPERATOR_KEY)
BEFORE = sign_members(10, {1: 1, 2: 1, 3: 1, 4: 1, 5: 1}, OPERATOR_KEY)
# Drone 4 has a new key, and drone 5 has been retired.
AFTER = sign_members(20, {1: 1, 2: 1, 3: 1, 4: 20}, OPERATOR_KEY)


def change_battery(drone, *installed):
    memory = memory_from_json(memory_to_json(drone.agent.memory(0.0)))
    memory = memory._replace(members=(*memory.members, *installed))
    drone.agent = Agent(drone.agent.settings, drone.keys, 0.0, memory)


@pytest.mark.parametrize("closed", [True, False])
def test_one_rebuilt_drone_revokes_replaced_and_retired_keys_in_the_whole_fleet(closed):
    fleet = Fleet(5, own=enrolled_key, link={"closed": closed})
    assert fleet.run(1.5).first.out.trusted == {2, 3, 4, 5}
    change_battery(fleet.drones[2], *AFTER)
    assert fleet.run(5).first.out.heard == {2, 3}
    change_battery(fleet.first, *BEFORE)
    assert fleet.run(2.1).first.out.heard == {2, 3}
    assert fleet.first.agent.dropped["revoked key"]
    stripped = ProvenVoice(fleet, 4, enrolled_key(4)._replace(enrolment=None))
    assert fleet.run(0.5, lambda: stripped.say((9, 0, -15))).first.out.heard == {2, 3}
    fleet.drones[3:] = [
        Drone(k, (9, k, -15), None, enrolled_key(k, b"new", 16 + k)) for k in (4, 5)
    ]
    assert fleet.run(3).first.out.trusted == {2, 3, 4, 5}


def test_a_list_that_the_operator_did_not_sign_changes_nothing():
    fleet = Fleet(2, own=enrolled_key).run(1)
    (forged,) = sign_members(99, {1: 1}, bytes(32))
    hacked = ProvenVoice(fleet, 3, enrolled_key(3))
    bodies = [forged, AFTER[0][:-1], b"", b"\1", b"\2" + bytes(90), b"\7" + AFTER[0][1:]]
    records = [record(Kind.MEMBERS, body) for body in bodies]
    assert fleet.run(1.5, lambda: hacked.say((9, 0, -15), records=records)).first.out.trusted == {
        2,
        3,
    }
    assert fleet.first.agent.memory(0.0).members == ()


def test_a_large_list_comes_in_parts_that_fit_a_record_and_hold_in_any_order():
    old = sign_members(10, dict.fromkeys(range(1, 251), 5), OPERATOR_KEY)
    new = sign_members(20, dict.fromkeys(range(1, 251, 2), 5), OPERATOR_KEY)
    assert max(map(len, old)) <= 245
    one, other = Members(OPERATOR, old + new), Members(OPERATOR, (old + new)[::-1])
    assert (one.digest, one.bodies) == (other.digest, sorted(new))
    assert [k for k in range(1, 251) if not other.has_revoked(k, 5)] == list(range(1, 251, 2))


@pytest.mark.parametrize("lasting", [True, False])
def test_a_lasting_expulsion_outlives_batteries_reaches_an_absent_drone_and_is_undone(lasting):
    fleet = Fleet(3, own=enrolled_key).run(1.5)

    def order(verb, **more):
        issued_us, ids = round((UNIX_S + fleet.time_s) * 1e6), frozenset({3})
        item = encode_command(
            Command(issued_us, verb, frozenset({1, 2}), ids=ids, **more), OPERATOR_KEY
        )
        fleet.send_record(item)
        return item

    absent = fleet.drones.pop(1)
    expulsion = order(Verb.EXPEL, lasting=lasting)
    assert fleet.first.out.trusted <= {2}
    change_battery(fleet.first)
    change_battery(absent)
    fleet.drones.append(absent)
    assert [3 in each.out.trusted for each in (fleet.run(6).first, absent)] == [not lasting] * 2
    order(Verb.ADMIT)
    change_battery(fleet.first)
    fleet.run(1).send_record(expulsion)
    assert [3 in each.out.trusted for each in (fleet.run(7).first, absent)] == [True] * 2


def test_a_new_operator_voids_the_old_ones_words():
    drone = Drone(1, (0, 0, 0), None, enrolled_key(1))
    keys = drone.keys._replace(operator=public_key_of(bytes(32)))
    assert (
        not Agent(drone.agent.settings, keys, 0.0, Memory(members=tuple(AFTER))).memory(0).members
    )
