from importlib.resources import files

import pytest

from onboard.flight.vehicle import Identity
from onboard.host.preflight import Facts, run_checks
from onboard.host.px4_params import read_params
from onboard.link.records.status import Trouble
from tests.fleet import Fleet, settings_for

SHIPPED = read_params(files("crowdvet_config") / "px4.params") | {"RTL_RETURN_ALT": 30.0}
SHIPPED |= {"COM_RC_IN_MODE": 3}
FIT = {"link": {"peers": ["127.0.0.1:1"]}, "sensing": {"sources": ["udp://127.0.0.1:2"]}}
DRONE = Fleet(3, height_m=0).run(2).first
VEHICLE, OUT = DRONE.inputs.vehicle, DRONE.out
PX4 = Identity(1, is_px4=True, reports_mode=True, version=(1, 16, 0))
RATES_HZ = {"GLOBAL_POSITION_INT": 19.7, "ESTIMATOR_STATUS": 9.8}
FACTS = Facts(
    vehicle=VEHICLE,
    identity=PX4,
    parameters=SHIPPED,
    outputs=OUT,
    duplicates=frozenset(),
    dropped={},
    listened_s=5,
    autopilot_clock=True,
    source_problems={},
    rates_hz=RATES_HZ,
)
MESH = {"broadcast": "10.0.0.255", "mesh_repeats": True, "roster": [1, 2, 3, 4, 5]}
SIGNED = {"link": FIT["link"] | {"key_file": "k"}}
RADIO = {"serial": "radio", "roster": list(range(1, 9))}


def problems(sections=None, **facts):
    results = run_checks(settings_for(**FIT | (sections or {})), FACTS._replace(**facts))
    return [": ".join(result) for result in results if result.blocks]


def test_a_fit_drone_with_the_shipped_px4_parameters_passes():
    assert problems() == []
    assert problems(duplicates=frozenset({200})) == []
    assert problems({"link": RADIO | {"profile": "low_rate", "prove": False}}) == []
    assert problems({"sensing": {}, "trust": {"defence": "none"}}) == []


@pytest.mark.parametrize(("expects", "heard"), [(True, False), (True, True), (False, False)])
def test_hearing_nobody_is_a_warning_only_for_a_drone_that_expects_neighbours(expects, heard):
    settings = settings_for(**FIT | {"link": FIT["link"] | {"expect_neighbours": expects}})
    outputs = OUT if heard else Fleet(1, height_m=0).run(2).first.out
    results = run_checks(settings, FACTS._replace(outputs=outputs))
    warned = any("no neighbour is heard" in ": ".join(result) for result in results)
    assert warned == (expects and not heard)


@pytest.mark.parametrize(
    ("drones", "profile", "warnings"),
    [(6, "full", []), (5, "full", ["at least 6"]), (6, "low_rate", ["at least 5"])],
)
def test_a_small_or_slow_fleet_that_vets_by_rssi_is_warned(drones, profile, warnings):
    link = FIT["link"] | {"roster": list(range(1, drones + 1)), "profile": profile}
    results = run_checks(settings_for(link=link, sensing={"sources": ["monitor://mon0"]}), FACTS)
    said = " ".join(": ".join(result) for result in results if "measurements" in result)
    assert [each for each in ("at least 6", "at least 5") if each in said] == warnings


def test_px4_1_18_passes_with_its_new_name_for_the_stick_override():
    newer = parameters(COM_RC_OVERRIDE=None, MAN_OVERRIDE_SPD=1.0) | px4(version=(1, 18, 0))
    assert problems(**newer, listed_parameters=SHIPPED) == []


def test_nothing_about_px4_passes_while_it_is_silent_and_nothing_about_the_link_at_first():
    checks = {problem.split(":")[0] for problem in problems(identity=None, listened_s=0.1)}
    assert checks == {"autopilot", "autopilot link", "PX4 failsafes", "identities", "settings"}


def test_a_drone_with_a_pilot_waits_for_the_transmitter_and_for_px4_to_listen_to_it():
    (problem,) = problems(hears_transmitter=False)
    assert problem.startswith("autopilot: wait: PX4 hears no transmitter")
    (problem,) = problems(**parameters(COM_RC_IN_MODE=4))
    assert "fix: set COM_RC_IN_MODE from 4 to 0" in problem
    alone = parameters(COM_RC_IN_MODE=4, COM_RCL_EXCEPT=4)
    assert problems({"autopilot": {"pilot": False}}, hears_transmitter=False, **alone) == []


def test_a_poor_fix_holds_up_the_flight():
    found = problems(**vehicle(accuracy_m=9.0))
    assert found[0].startswith("position: wait: the receiver is good to only 9 m")


def test_one_check_lists_all_of_its_problems():
    found = problems(**px4(system_id=7, version=(1, 14, 0)), **vehicle(battery_percent=9))
    assert [problem.split(": ")[1] for problem in found] == ["fix", "fix", "wait"]


def test_a_fleet_on_loopback_is_not_held_to_a_radios_airtime():
    def link(host):
        return {"link": {"peers": [f"{host}:{port}" for port in range(1, 14)]}}

    assert problems(link("127.0.0.1")) == []
    assert problems(link("10.0.0.1"))[0].startswith("link budget: fix")


def moved_by(**change):
    return {"vehicle": VEHICLE._replace(fix=VEHICLE.fix._replace(**change))}


def vehicle(**change):
    return {"vehicle": VEHICLE._replace(**change)}


def px4(**change):
    return {"identity": PX4._replace(**change)}


def positions_at(rate_hz):
    return {"rates_hz": RATES_HZ | {"GLOBAL_POSITION_INT": rate_hz}}


def parameters(**values):
    return {"parameters": SHIPPED | values}


@pytest.mark.parametrize(
    ("sections", "facts", "expected"),
    [
        ({}, px4(version=(1, 14, 3)), "autopilot: fix: PX4 is 1.14.3, and crowdvet supports 1.15"),
        ({}, px4(version=None), "autopilot: wait: PX4 has not yet given its version"),
        ({}, positions_at(2.3), "autopilot link: fix: GLOBAL_POSITION_INT comes at 2.3 Hz"),
        ({}, positions_at(6.1), "autopilot link: fix: GLOBAL_POSITION_INT comes at 6.1 Hz"),
        ({}, positions_at(5) | {"streams_settled": False}, "autopilot link: wait: GLOBAL"),
        ({}, {"rates_hz": {}}, "autopilot link: wait: measuring"),
        ({}, vehicle(position_valid=False), "position: wait: PX4's estimator has no valid"),
        ({}, vehicle(fix_type=0, satellites=0), "position: wait: the receiver has no 3D fix"),
        (
            {},
            vehicle(fix=VEHICLE.fix._replace(altitude_m=405), vertical_accuracy_m=4.0),
            "position: wait: the ground here is at 405 m",
        ),
        ({}, parameters(COM_OF_LOSS_T=None), "PX4 failsafes: fix: this PX4 has no COM_OF_LOSS_T"),
        ({}, parameters(COM_RCL_EXCEPT=None), "PX4 failsafes: fix: this PX4 has no COM_RCL_EXC"),
        (
            {},
            parameters(COM_RC_OVERRIDE=None, MAN_OVERRIDE_SPD=None),
            "PX4 failsafes: fix: this PX4 has no COM_RC_OVERRIDE",
        ),
        (
            {},
            parameters(COM_RC_OVERRIDE=None, MAN_OVERRIDE_SPD=-1.0),
            "PX4 failsafes: fix: set MAN_OVERRIDE_SPD to 1",
        ),
        ({}, {"listed_parameters": {"GF_ACTION": 3}}, "PX4 failsafes: fix: set GF_ACTION from 2"),
        ({}, {"clock_error_s": 3.0}, "clock: wait: this clock is 3.0 s behind the fleet's; it is"),
        (
            {},
            {"clock_error_s": -3.0, "clock_correction_s": -10.0},
            "clock: wait: this clock is 3.0 s ahead of the fleet's; that is too far",
        ),
        ({}, {"clock_spread_s": 3.0}, "clock: wait: the fleet's clocks are still 3.0 s apart"),
        ({}, {"differing": ["origin"]}, "settings: wait: origin differs"),
        ({"link": MESH}, {}, "link budget: fix: a fleet of 5 would use"),
        ({}, px4(system_id=7), "autopilot: fix: PX4's MAV_SYS_ID is 7"),
        ({}, px4(is_px4=False), "autopilot: fix: the autopilot is not PX4"),
        ({}, {"vehicle": VEHICLE._replace(battery_percent=20)}, "autopilot: wait: the battery"),
        ({}, {"vehicle": VEHICLE._replace(fix=None)}, "position: wait: no global position"),
        ({}, moved_by(latitude_deg=47.5), "position: fix: 11119 m from the origin"),
        ({}, moved_by(altitude_m=447), "position: fix: the ground here is at 447 m"),
        ({}, moved_by(altitude_m=404), "position: fix: the ground here is at 404 m"),
        ({}, px4(reports_mode=False), "autopilot: wait: PX4 has not sent"),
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
        ({"mission": {"start": "operator"}}, {}, "keys: fix: mission.start is operator"),
        (SIGNED, {"exposed_keys": ["k"]}, "keys: fix: other users can read"),
        (
            SIGNED,
            {"dropped": {"bad signature": 9}, "outputs": OUT._replace(heard=frozenset())},
            "keys: wait: only frames marked 'bad signature'",
        ),
        ({"link": {}}, {}, "link budget: fix: nothing is sent"),
        ({"link": RADIO}, {}, "link budget: fix: a fleet of 8 would use"),
        (
            {"flock": {"k_ref": 1.6, "k_avoid": 9, "max_push_mps": 4}},
            {},
            "gains: fix: PX4 cannot follow",
        ),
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


@pytest.mark.parametrize(("deaf", "refused"), [(1, False), (3, True)])
def test_a_drone_that_its_neighbours_do_not_accept_stays_down(deaf, refused):
    fleet = Fleet(4)
    fleet.hears = lambda receiver, sender: sender != 1 or receiver > deaf + 1
    outputs = fleet.run(2).first.out
    for transmitting in (True, False):
        found = problems(outputs=outputs, transmitting=transmitting)
        assert any("do not hear this drone" in each for each in found) == (refused and transmitting)
