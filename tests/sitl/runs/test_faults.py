"""Faults and weather in the simulator, and figures that hide nothing."""

import csv
import json
import math
from collections import defaultdict
from contextlib import closing
from itertools import combinations

import numpy as np
import pytest

from crowdvet.cli import main
from sitl.runs.simulation import Simulation, simulate
from sitl.scenario import load_scenario
from sitl.world.truth import Cast

QUIET = ("drones=4", "attack.spawners=0")


def tracks_in(folder):
    samples = defaultdict(dict)
    for row in csv.DictReader((folder / "truth.csv").read_text().splitlines()):
        if row["role"] == "honest":
            place = [float(row[axis]) for axis in ("north_m", "east_m", "down_m")]
            samples[float(row["time_s"])][int(row["id"])] = place
    return samples


@pytest.mark.parametrize(
    ("kind", "sends", "hears"),
    [("radio", 0, 0), ("mute", 0, 1), ("deaf", 1, 0), ("process", 0, 0), ("gnss", 1, 1)],
)
def test_each_fault_takes_its_half_of_the_radio_for_as_long_as_it_lasts(kind, sends, hears):
    fault = f"faults=[{{kind: {kind}, at_s: 2, for_s: 3, drones: [2]}}]"
    cast = Cast(load_scenario("sybil", [*QUIET, fault]), np.random.default_rng(0))
    assert (list(cast.sends(2)), list(cast.hears(2))) == ([1, sends, 1, 1], [1, hears, 1, 1])
    assert all(cast.sends(time_s).all() and cast.hears(time_s).all() for time_s in (1.9, 5))


def test_the_gap_counts_drones_that_have_failed_and_agrees_with_the_truth(tmp_path):
    faults = "faults=[{kind: process, at_s: 1, drones: [1]}, {kind: gnss, at_s: 1, drones: [2]}]"
    weather = ("wind={speed_mps: 6, gust_mps: 2}", "vehicle.gnss_drift_m=0.2")
    scenario = load_scenario("sybil", [*QUIET, *weather, faults, "duration_s=16"])
    summary = simulate(scenario, out=tmp_path)
    samples = tracks_in(tmp_path)
    gaps = [
        math.dist(*pair) for each in samples.values() for pair in combinations(each.values(), 2)
    ]
    assert {len(each) for each in samples.values()} == {4}
    assert 1.5 < summary["honest_gap_m"] == pytest.approx(min(gaps), abs=0.05)
    assert summary["max_error_m"] < 5 < summary["max_error_all_m"]
    # One hangs where PX4 stopped it. The wind has carried the other off as it came down.
    assert math.dist(samples[16][1], samples[12][1]) < 1
    assert samples[16][2][2] > -2
    assert math.dist(samples[16][2][:2], samples[6][2][:2]) > 15


def test_a_late_drone_waits_away_from_the_flock_and_then_joins_it(tmp_path):
    late = ["faults=[{kind: late, at_s: 2, drones: [3]}]", "target.speed_mps=1", "duration_s=22"]
    summary = simulate(load_scenario("sybil", [*QUIET, *late]), out=tmp_path)
    away_m = {t: math.dist(each[3][:2], (t, 0)) for t, each in tracks_in(tmp_path).items()}
    assert (away_m[0], away_m[2]) == pytest.approx((40, 40), abs=0.1)
    assert away_m[22] < 5
    assert summary["honest_gap_m"] > 2


def test_gnss_error_wanders_slowly_and_the_receiver_owns_up_to_it():
    scenario = load_scenario("sybil", [*QUIET, "vehicle.gnss_drift_m=0.5"])
    with closing(Simulation(scenario)) as simulation:
        estimator, errors_m = simulation.autopilots[0].estimator, []
        for _ in range(20):
            simulation.step()
            errors_m.append(estimator.gnss_error_m)
    assert 0 < math.dist(errors_m[0], errors_m[-1]) < 0.5
    assert estimator.receiver()[0] == 0.5


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_collision_cannot_be_missed(flags, capsys):
    tight = [*QUIET, "duration_s=1", "vehicle.spacing_m=0.5", "departures=[{drone: 1, at_s: 0}]"]
    assert main(["sim", "sybil", *(f"--set={key}" for key in tight), *flags]) == 0
    printed = capsys.readouterr()
    assert "COLLISION: drones" in (printed.err if flags else printed.out)
    if flags:
        assert any(1 in pair for pair in json.loads(printed.out)["collided"])


def test_a_new_run_says_what_it_replaces_and_leaves_nothing_stale(tmp_path, capsys):
    (tmp_path / "logs").mkdir()
    for name in ("run.png", "logs/px4-1.log", "notes.txt"):
        (tmp_path / name).write_text("old")
    assert (
        main(
            [
                "sim",
                "px4",
                "--set=duration_s=0.1",
                "--set=drones=2",
                "--set=attack.spawners=0",
                "--out",
                str(tmp_path),
            ]
        )
        == 0
    )
    assert "logs, run.png" in capsys.readouterr().err
    old = [p.name for p in tmp_path.rglob("*") if p.is_file() and p.read_bytes() == b"old"]
    assert old == ["notes.txt"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set=faults=[{kind: rain, at_s: 1}]"], "faults.0.kind: expected 'radio'"),
        (["--set=faults=[{kind: radio}]"], "faults.0.at_s: this key is required"),
        (["--set=faults=[{kind: radio, at_s: 1, drones: [14]}]"], "ids from 1 to 13"),
        (["--set=faults=[{kind: radio, at_s: 1, drones: []}]"], "leave the key out"),
        (["--set=faults=[{kind: radio, at_s: 1, size_m: 2}]"], "only a jump or a spoof has one"),
        (["--set=faults=[{kind: jump, at_s: 1}]", "--autopilot=px4"], "cannot produce a jump"),
    ],
)
def test_a_fault_that_makes_no_sense_is_refused(arguments, message, capsys):
    assert main(["sim", "sybil", *arguments]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("seed", "flight", "faults"),
    [
        (
            54,
            ["drones=9", "target.path=zigzag", "target.speed_mps=2.29", "duration_s=11"],
            "[{kind: gnss, at_s: 3.84, drones: [4]}, {kind: mute, at_s: 2.86, drones: [3]},"
            " {kind: radio, at_s: 4.77, for_s: 5}]",
        ),
        (
            161,
            ["drones=7", "target.path=circle", "target.speed_mps=2.41", "duration_s=14"],
            "[{kind: radio, at_s: 4.91, drones: [1]}, {kind: radio, at_s: 6.67, drones: [7]},"
            " {kind: radio, at_s: 5.9, for_s: 5}]",
        ),
        (
            0,
            ["drones=7", "target={path: zigzag, speed_mps: 2.8, heading_deg: 64}", "duration_s=8"],
            "[{kind: radio, at_s: 2.45}, {kind: process, at_s: 4.6, drones: [1, 3, 5]}]",
        ),
    ],
    ids=[
        "a blind drone dodges an earlier casualty",
        "one stays silent when the link returns",
        "processes die in a turn, just as the blind flock stops",
    ],
)
def test_the_whole_link_may_drop_while_single_drones_fail(seed, flight, faults):
    scenario = load_scenario("sybil", ["attack.spawners=0", *flight, f"faults={faults}"])
    assert simulate(scenario, seed)["honest_gap_m"] > 2


def test_drones_that_take_off_before_they_have_vetted_each_other_keep_apart():
    poor_link = ["observations.model=rssi", "radio={profile: low_rate, loss: 0.3}"]
    attack = ["attack={start_s: 5, spawners: 1, power: {db: 4}}"]
    summary = simulate(
        load_scenario("sybil", ["drones=6", "duration_s=14", *poor_link, *attack]), 1
    )
    assert summary["wrongly_rejected"] > 0
    assert summary["honest_gap_m"] > 2


def test_a_drone_that_dies_just_after_it_was_vetted_is_remembered():
    link = ["observations.model=rssi", "radio={loss: 0.32, delay_s: 0.05}"]
    deaths = "[{kind: process, at_s: 1.92, drones: [10]}, {kind: process, at_s: 2.91, drones: [6]}]"
    flight = ["drones=11", "duration_s=7", "attack.spawners=0", f"faults={deaths}"]
    target = "target={speed_mps: 1.56, heading_deg: 180, source: system}"
    scenario = load_scenario("sybil", [*flight, *link, target])
    assert simulate(scenario, 9077)["honest_gap_m"] > 2


def test_a_late_link_does_not_hold_the_path_back():
    scenario = load_scenario("sybil", [*QUIET, "radio.delay_s=0.6", "duration_s=14"])
    assert simulate(scenario)["settled_error_m"] < 1.5
