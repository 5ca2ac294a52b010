"""The operator's commands, as the time line of a live station or a log has them."""

import pytest

from ground_station.assessment.fleet import Fleet
from ground_station.assessment.roster import Roster
from ground_station.commander import Instruction
from ground_station.state import commands_state, fleet_state
from ground_station.station import Station, StationKeys
from onboard.link import frames
from onboard.link.extension import pack_records
from onboard.link.records.commands import (
    Ack,
    Command,
    Result,
    Verb,
    encode_ack,
    encode_command,
    public_key_of,
)
from onboard.route.plan_file import parse_plan
from onboard.settings.link import DEFAULT_TYPE
from tests.ground_station.air import MAP, UNIX_S, identity
from tests.ground_station.plans import plan_text

FLEET, OPERATOR, FORGER = frozenset([1, 2]), b"o" * 32, b"f" * 32
NOW_US = round(UNIX_S * 1e6)


def frame_of(sender, record):
    return frames.FrameWriter(sender).pack(frames.EXTENSION, pack_records([record])[0], 0)


def command(verb, key=OPERATOR, stamp_us=NOW_US, **more):
    return frame_of(255, encode_command(Command(stamp_us, verb, FLEET, **more), key))


def answer(sender, result=Result.ACCEPTED, stamp_us=NOW_US):
    return frame_of(sender, encode_ack(Ack(stamp_us, result)))


def overhear(sent, operator_public):
    fleet = Fleet(Roster(FLEET, "log"), DEFAULT_TYPE, operator_public)
    for frame in sent:
        fleet.hear(1.0, UNIX_S, list(frames.FrameReader().read([frame], UNIX_S)))
    return fleet


def test_a_command_is_listed_once_with_each_answer():
    sent = [command(Verb.LAND), answer(1), command(Verb.LAND), answer(2, Result.NOT_IN_CONTROL)]
    (listed,) = commands_state(overhear([*sent, answer(9)], public_key_of(OPERATOR)))
    assert (listed["verb"], listed["results"]) == ("land", {"1": "accepted", "2": "not_in_control"})


@pytest.mark.parametrize(
    "fake",
    [command(Verb.LAND, key=FORGER), command(Verb.LAND, stamp_us=NOW_US - 3600_000_000)],
    ids=["forged", "recorded"],
)
def test_a_hacked_drone_cannot_put_a_command_on_the_time_line(fake):
    assert commands_state(overhear([fake, answer(1)], public_key_of(OPERATOR))) == []


def test_without_the_operator_s_key_a_command_counts_once_a_drone_has_answered_it():
    sent = [command(Verb.LAND, FORGER, NOW_US + 1), command(Verb.HOLD), answer(2)]
    assert [each["verb"] for each in commands_state(overhear(sent, None))] == ["hold"]


def test_a_drone_is_expelled_only_once_that_is_accepted_and_until_it_is_admitted():
    key, ids, later_us = public_key_of(OPERATOR), frozenset([2]), NOW_US + 1
    sent = [command(Verb.EXPEL, ids=ids), answer(1)]
    assert overhear(sent[:1], key).orders.expelled == set()
    assert overhear(sent, None).orders.expelled == set()
    fleet = overhear(sent, key)
    fleet.assess(2.0)
    assert identity(fleet_state(fleet), 2)["reason"] == "Expelled by the operator"
    sent += [command(Verb.ADMIT, stamp_us=later_us, ids=ids), answer(1, stamp_us=later_us)]
    assert overhear(sent, key).orders.expelled == set()


def test_a_route_is_one_command_and_a_log_holds_all_of_it():
    station, logged = Station(FLEET, StationKeys(operator=OPERATOR)), []
    station.step(0, UNIX_S, [])
    route = parse_plan(plan_text(MAP, [(k, k % 2) for k in range(30)], 12))
    order = station.instruct(Instruction(Verb.ROUTE, route=route))
    for step in range(1, 12):
        # The drones answer once the parts have had time to go round.
        stamp_us = order.command.issued_unix_us
        heard = [answer(k, stamp_us=stamp_us) for k in FLEET if step > 5]
        logged += [*heard, *station.step(step / 2, UNIX_S + step / 2, heard).to_send]
    for fleet in (station.fleet, overhear(logged, public_key_of(OPERATOR))):
        assert [each["verb"] for each in commands_state(fleet)] == ["route"]
        assert len(fleet.orders.route.waypoints) == 30
