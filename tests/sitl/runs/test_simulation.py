"""The attack and the defence, end to end, in shorter runs than those of docs/results/."""

import csv
import json
import math
from collections import defaultdict

import numpy as np
import pytest
from pymavlink import mavutil

from crowdvet.cli import main
from sitl.runs.simulation import simulate
from sitl.scenario import bundled, load_scenario

SHORT = ("duration_s=14", "attack.start_s=4")


def run(name, *overrides, defence=None, seed=1, out=None):
    return simulate(load_scenario(name, [*SHORT, *overrides]), seed, defence, out)


@pytest.mark.parametrize(
    ("strategy", "lies", "path", "within_m"),
    [
        ("herd", "invert", "line", 3),
        ("wall", "clique", "line", 3),
        ("churn", "some", "circle", 4),
        ("blink", "few", "zigzag", 4),
    ],
)
def test_the_flock_keeps_its_target_and_its_distance(strategy, lies, path, within_m):
    attack = (f"attack.strategy={strategy}", f"attack.lies={lies}")
    summary = run("sybil", *attack, f"target.path={path}")
    assert summary["max_error_m"] < within_m
    assert summary["honest_gap_m"] > 2
    assert summary["hacked_gap_m"] > 1.5
    assert summary["detection_s"] < 1
    assert summary["ghosts_trusted"] == 0
    assert summary["wrongly_rejected"] < 0.001


@pytest.mark.parametrize(
    "hardship",
    [
        ["radio.loss=0.4", "radio.delay_s=0.1"],
        ["attack.hidden=3", "target.source=system", "target.noise_m=0.3"],
        ["attack.spawners=4", "attack.ghosts_each=50", "duration_s=8"],
        ["attack.yields=false"],
        ["radio.profile=low_rate", "radio.signed=true"],
    ],
    ids=" ".join,
)
def test_the_flock_holds_in_worse_conditions(hardship):
    summary = run("sybil", *hardship)
    assert summary["max_error_m"] < 4
    assert min(summary["honest_gap_m"], summary["hacked_gap_m"]) > 1.5
    assert summary["ghosts_trusted"] == 0
    assert summary["wrongly_rejected"] < 0.001


def test_the_attack_is_real_without_a_defence():
    summary = run("px4", defence="none")
    assert summary["max_error_m"] > 7.5
    assert (summary["ghosts_trusted"], summary["detection_s"]) == (8, None)


@pytest.mark.parametrize("defence", ["paper", "solo", "oracle"])
def test_the_other_defences_hold_the_target_too(defence):
    summary = run("px4", defence=defence)
    assert summary["max_error_m"] < 3
    assert summary["detection_s"] <= (0.1 if defence == "oracle" else 1)


def test_a_long_clean_record_does_not_slow_detection():
    summary = run("px4", "drones=4", "attack.start_s=60", "duration_s=62")
    assert summary["detection_s"] < 1


def test_the_papers_flock_stays_in_its_convergence_range_only_when_defended():
    # It starts 5 m behind, and takes 5 s to catch up.
    errors_m = [run("paper", "attack.start_s=6", defence=d)["max_error_m"] for d in (None, "none")]
    assert errors_m[0] < 4.5 / 3 < errors_m[1]


def test_fram_keeps_up_in_a_sparse_flock_that_a_drone_leaves():
    summary = run("sparse", "departures=[{drone: 3, at_s: 9}]")
    # A lost link takes a second of silence to notice, and the news a few hops to spread.
    # The wait is counted from the last change of any link, so it may read less than that.
    assert 0.5 < summary["fram_lag_s"] < 1.5
    assert summary["fram_correct"] > 0


def test_one_seed_gives_the_same_files_and_another_does_not(tmp_path):
    def files(seed, name):
        run("px4", "duration_s=5", "radio.loss=0.2", seed=seed, out=tmp_path / name)
        return {path.name: path.read_bytes() for path in (tmp_path / name).iterdir()}

    assert files(1, "a") == files(1, "b") != files(2, "c")


def test_the_output_files_tell_the_same_story_as_the_summary(tmp_path, capsys):
    settings = [word for setting in SHORT for word in ("--set", setting)]
    assert main(["sim", "px4", *settings, "--json", "--plot", "--out", str(tmp_path)]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")

    samples = defaultdict(lambda: defaultdict(list))
    for row in csv.DictReader((tmp_path / "truth.csv").read_text().splitlines()):
        place = [float(row[axis]) for axis in ("north_m", "east_m", "down_m")]
        samples[float(row["time_s"])][row["role"]].append(place)
    assert np.diff(list(samples)).max() < 0.1001
    assert {role: len(rows) for role, rows in samples[0].items()} == {"honest": 6, "target": 1}
    assert [len(samples[14][role]) for role in ("honest", "spawner", "ghost")] == [5, 1, 8]
    errors_m = [
        math.dist(np.mean(sample["honest"], axis=0), sample["target"][0])
        for time_s, sample in samples.items()
        if time_s >= 4
    ]
    assert max(errors_m) == pytest.approx(summary["max_error_m"], abs=0.05)

    (spawner,) = summary["spawners"]
    rejections = [
        (float(row["time_s"]), int(row["subject"]))
        for row in csv.DictReader((tmp_path / "trust.csv").read_text().splitlines())
        if row["trusted"] == "0"
    ]
    assert [subject for _, subject in rejections] == [spawner] * 5
    assert max(rejections)[0] - 4 == pytest.approx(summary["detection_s"])

    log = mavutil.mavlogfile(str(tmp_path / "swarm.tlog"))
    positions = iter(lambda: log.recv_match(type="GLOBAL_POSITION_INT"), None)
    assert {message.get_srcSystem() for message in positions} == set(range(1, 15))
    log.close()


def test_an_empty_file_is_the_sybil_scenario(tmp_path):
    (tmp_path / "empty.yaml").touch()
    assert load_scenario(tmp_path / "empty.yaml") == load_scenario("sybil")
    assert set(bundled()) == {"field", "insider", "paper", "px4", "sparse", "sybil"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sybill"], "nor a bundled scenario (field, insider, paper, px4, sparse, sybil)"),
        (["sybil", "--set", "attack.stratgy=wall"], "did you mean strategy"),
        (["sybil", "--set", "attack.hidden=10"], "expected fewer than the 13 drones"),
        (["sybil", "--set", "attack.ghosts_each=90"], "each needs a MAVLink system id"),
        (["sybil", "--set", "loss"], "expected KEY=VALUE"),
        (["sybil", "--seed", "-1"], "--seed"),
        (["sybil", "--out", __file__], "cannot write there"),
    ],
)
def test_bad_input_gets_one_message(arguments, message, capsys):
    assert main(["sim", *arguments]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)
