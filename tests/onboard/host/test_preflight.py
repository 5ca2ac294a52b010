from importlib.resources import files

import pytest

from onboard.flight.vehicle import Identity
from onboard.host.preflight import Facts, run_checks
from onboard.link.status import Trouble
from tests.fleet import Fleet, settings_for

SHIPPED = {
    name: float(value)
    for line in (files("crowdvet_config") / "px4.params").read_text().splitlines()
    if not line.startswith("#")
    for _, _, name, value, _ in [line.split("\t")]
}
FIT = {"link": {"peers": ["127.0.0.1:1"]}, "sensing": {"sources": ["udp://127.0.0.1:2"]}}
DRONE = Fleet(3, height_m=0).run(2).first
VEHICLE, OUT = DRONE.inputs.vehicle, DRONE.out
FACTS = Facts(VEHICLE, Identity(1, True, True), SHIPPED, OUT, frozenset(), {}, 5, True, {}, False)
SIGNED = {"link": FIT["link"] | {"key_file": "k"}}
RADIO = {"serial": "radio", "roster": list(range(1, 9))}


def problems(sections=None, **facts):
    results = run_checks(settings_for(**FIT | (sections or {})), FACTS._replace(**facts))
    return [f"{check}: {verdict}: {how}" for check, verdict, how in results if verdict != "pass"]


def test_a_fit_drone_with_the_shipped_px4_parameters_passes():
    assert problems() == []
    assert problems(duplicates=frozenset({200})) == []
    assert problems({"link": RADIO | {"profile": "low_rate"}}) == []
    assert problems({"sensing": {}, "trust": {"defence": "none"}}) == []


def moved_by(**change):
    return {"vehicle": VEHICLE._replace(fix=VEHICLE.fix._replace(**change))}


def parameters(**values):
    return {"parameters": SHIPPED | values}


@pytest.mark.parametrize(
    ("sections", "facts", "expected"),
    [
        ({}, {"identity": None}, "autopilot: wait: no heartbeat"),
        ({}, {"identity": Identity(7, True, True)}, "autopilot: fix: PX4's MAV_SYS_ID is 7"),
        ({}, {"identity": Identity(1, False, True)}, "autopilot: fix: the autopilot is not PX4"),
        ({}, {"vehicle": VEHICLE._replace(battery_percent=20)}, "autopilot: wait: the battery"),
        ({}, {"vehicle": VEHICLE._replace(fix=None)}, "position: wait: no global position"),
        ({}, moved_by(latitude_deg=47.5), "position: fix: 11119 m from the origin"),
        ({}, moved_by(altitude_m=447), "position: fix: the ground here is at 447 m"),
        ({}, moved_by(altitude_m=404), "position: fix: the ground here is at 404 m"),
        ({}, {"identity": Identity(1, True, False)}, "autopilot: wait: PX4 has not sent"),
        ({"target": {"path": "circle"}}, {}, "clock: fix: each drone would begin the path"),
        ({}, {"parameters": {}}, "PX4 failsafes: wait: reading COM_OBL_RC_ACT"),
        ({}, parameters(COM_OBL_RC_ACT=0), "PX4 failsafes: fix: set COM_OBL_RC_ACT from 0 to 5"),
        ({}, parameters(COM_OBL_RC_ACT=7), "PX4 failsafes: fix: set COM_OBL_RC_ACT from 7 to 5"),
        ({}, parameters(COM_OF_LOSS_T=5), "PX4 failsafes: fix: set COM_OF_LOSS_T from 5"),
        ({}, parameters(COM_RC_OVERRIDE=1), "PX4 failsafes: fix: set COM_RC_OVERRIDE to 3"),
        ({}, parameters(COM_RCL_EXCEPT=6), "PX4 failsafes: fix: set COM_RCL_EXCEPT to 2"),
        ({"autopilot": {"pilot": False}}, {}, "PX4 failsafes: fix: set COM_RCL_EXCEPT to 4"),
        (SIGNED, {"autopilot_clock": False}, "clock: wait"),
        ({"sensing": {}}, {}, "measurements: fix: blind"),
        ({}, {"source_problems": {"s": "unplugged"}}, "measurements: wait: s: unplugged"),
        ({}, {"outputs": OUT._replace(troubles=Trouble.BLIND)}, "measurements: wait: blind"),
        ({}, {"duplicates": {1}}, "identities: fix: another transmitter is using id 1"),
        ({}, {"duplicates": {2}}, "identities: wait: two transmitters are using id 2"),
        ({}, {"listened_s": 0.1}, "identities: wait: listening"),
        ({"mission": {"start": "operator"}}, {}, "keys: fix: mission.start is operator"),
        (SIGNED, {"exposed_key": True}, "keys: fix: other users can read"),
        (
            SIGNED,
            {"dropped": {"bad signature": 9}, "outputs": OUT._replace(heard=frozenset())},
            "keys: wait: only frames marked 'bad signature'",
        ),
        ({"link": {}}, {}, "link budget: fix: nothing is sent"),
        ({"link": RADIO}, {}, "link budget: fix: a fleet of 8 would use"),
        ({"flock": {"k_ref": 3, "k_avoid": 1}}, {}, "gains: fix: PX4 cannot follow"),
        ({"flock": {"k_avoid": 1}}, {}, "gains: fix: these gains settle drones 1.9 m apart"),
        (
            {"target": {"path": "line", "speed_mps": 5, "start_unix_s": 1}},
            {},
            "gains: fix: the target outruns",
        ),
    ],
)
def test_each_fault_is_found_by_one_check_which_says_what_to_do(sections, facts, expected):
    (problem,) = problems(sections, **facts)
    assert problem.startswith(expected)


def test_the_wide_gains_that_the_example_file_suggests_pass():
    assert problems({"flock": {"k_avoid": 24, "max_push_mps": 4, "separation_m": 7}}) == []
