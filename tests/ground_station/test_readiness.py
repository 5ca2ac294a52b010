import pytest

from ground_station.views.headlines import target_headline
from onboard.link.extension import Kind, record
from onboard.link.records.agreement import KEYS, encode_agreement
from onboard.link.records.commands import public_key_of
from onboard.link.records.readiness import (
    OPERATOR_BYTES,
    Problem,
    Readiness,
    Start,
    encode_readiness,
)
from onboard.link.records.status import State, Trouble
from tests.ground_station.air import STATUS, Bench, alarms, camp, identity

FLEET = [1, 2, 3]
WAITING = STATUS._replace(state=State.WAITING)
NO_FIX = Problem("position", "wait", "no GNSS fix yet")
FAILSAFE = Problem("parameters", "fix", "COM_OBL_RC_ACT is 0")


def on_the_ground(start=Start.OPERATOR):
    records = [encode_readiness(Readiness(start, ()))]
    return camp(FLEET, status=WAITING, armed=False, records=records)


def test_a_failed_check_is_given_in_words_and_is_no_lost_link():
    bench, voices = Bench([*FLEET, 4]), on_the_ground()
    voices[1].status = WAITING._replace(troubles=Trouble.NOT_CLEARED)
    for turn in range(2):
        voices[1].records = [encode_readiness(Readiness(Start.OPERATOR, (NO_FIX, FAILSAFE)), turn)]
        state = bench.run(voices, 1.5)
    stages = [(each["preflight"]["stage"], each["ready"]) for each in state["identities"]]
    assert stages == [("ready", True), ("fix", False), ("ready", True), ("unheard", False)]
    assert identity(state, 2)["preflight"]["problems"] == [NO_FIX._asdict(), FAILSAFE._asdict()]
    assert "takeoff" in identity(state, 1)["preflight"]["started_by"]
    assert {alarm["severity"] for alarm in alarms(state).values()} == {"notice"}
    assert target_headline(bench.station.fleet)[1:] == ("2 of 4 ready", "Not ready: 2, 4")


@pytest.mark.parametrize(("start", "stage"), [(Start.PILOT, "pilot"), (Start.NOTHING, "fix")])
def test_a_drone_that_no_command_will_start_is_not_ready(start, stage):
    drone = identity(Bench(FLEET).run(on_the_ground(start)), 1)
    assert (drone["ready"], drone["preflight"]["stage"]) == (False, stage)


def test_the_setting_that_differs_is_named_on_the_odd_drone_alone():
    voices, usual = on_the_ground(), dict.fromkeys(KEYS, b"aa")
    for voice, digests in zip(voices, (usual, usual, usual | {KEYS[0]: b"bb"}), strict=True):
        voice.records = [*voice.records, encode_agreement(digests, asking=True)]
    state = Bench(FLEET).run(voices)
    assert [each["ready"] for each in state["identities"]] == [True, True, False]
    assert KEYS[0] in identity(state, 3)["preflight"]["problems"][0]["message"]


def test_a_drone_that_obeys_another_operator_s_key_is_not_ready():
    voices, keys = on_the_ground(), (b"a" * 32, b"a" * 32, b"b" * 32)
    for voice, key in zip(voices, keys, strict=True):
        readiness = Readiness(Start.OPERATOR, (), public_key_of(key)[:OPERATOR_BYTES])
        voice.records = [encode_readiness(readiness)]
    state = Bench(FLEET, operator_key=keys[0]).run(voices)
    assert [each["ready"] for each in state["identities"]] == [True, True, False]
    assert identity(state, 3)["preflight"]["problems"][0]["check"] == "operator key"


def test_a_drone_of_release_0_1_is_judged_by_its_troubles():
    voices = camp(FLEET, status=WAITING, armed=False)
    voices[0].status = WAITING._replace(troubles=Trouble.NOT_CLEARED)
    state = Bench(FLEET).run(voices)
    assert [each["ready"] for each in state["identities"]] == [False, True, True]
    assert "crowdvet check" in identity(state, 1)["preflight"]["problems"][0]["message"]


def test_a_malformed_record_is_counted():
    state = Bench(FLEET).run(camp(FLEET, records=[record(Kind.READINESS, b"\x02\x09\x00")]))
    assert state["dropped"]["malformed readiness"] > 0
    assert state["trusted"] == FLEET
