"""The gauntlet, the search and the sweep, and the saved flights that they share."""

import csv
import json
import shlex
from typing import get_args

import pytest

from crowdvet.cli import main
from sitl.scenario.attack import GhostStrategy, InsiderStrategy
from sitl.scenario.vehicles import FaultKind
from sitl.studies import estimates, gauntlet, journal, search, sweep
from sitl.studies.pool import Pool
from sitl.studies.random_flight import random_flight

TINY = ("drones=4", "duration_s=1", "hover_s=0.5", "observations.model=bernoulli")
CROWDED = (*TINY, "takeoff=false", "attack.spawners=0", "vehicle.spacing_m=0.5")


def test_the_draws_cover_the_whole_envelope_and_stay_inside_the_threat_model():
    flights = [random_flight(seed).scenario for seed in range(120)]
    attacks = [f.attack for f in flights if f.attack.spawners + f.attack.hidden]
    assert {a.strategy for a in attacks} == {*get_args(GhostStrategy), *get_args(InsiderStrategy)}
    assert {fault.kind for f in flights for fault in f.faults} == set(get_args(FaultKind))
    assert {c.verb for f in flights for c in f.commands} == {"hold", "start", "home"}
    assert {f.flock.separation_m for f in flights} == {2.5, 6}
    assert {f.radio.keys for f in flights} == {"own", "enrolled", "closed"}
    assert max(f.target.speed_mps for f in flights if f.target.route) == 12
    assert max(f.radio.delay_s for f in flights) == 0.6
    assert any(f.takeoff and f.attack.start_s < 0 for f in flights)
    assert all(3 * (f.attack.spawners + f.attack.hidden) < f.drones for f in flights)


def hacked(flight):
    return flight.attack.spawners + flight.attack.hidden


@pytest.mark.parametrize(
    ("fixed", "suits"),
    [
        ("drones=5", lambda f: f.drones == 5 and hacked(f) <= 1),
        ("drones=2", lambda f: hacked(f) == 0),
        ("attack.spawners=0", lambda f: hacked(f) == 0),
        ("attack.hidden=3", lambda f: f.attack.hidden == 3 and f.drones > 3 * hacked(f)),
        ("attack.plugin=mine:Mine", lambda f: hacked(f) > 0),
        ("attack.strategy=lure", lambda f: hacked(f) > 0 and not f.attack.yields),
        ("attack.undetectable=true", lambda f: f.observations.model == "bernoulli"),
        ("limits.speed_mps=3", lambda f: f.target.speed_mps < 2.3),
        ("target.speed_mps=8", lambda f: f.limits.speed_mps > 10),
        ("target.source=system", lambda f: f.target.source == "system"),
        ("flock={separation_m: 6}", lambda f: f.flock.k_avoid == 18),
        ("faults=[{kind: mute, at_s: 30, drones: [7]}]", lambda f: f.duration_s >= 45),
        ("duration_s=6", lambda f: all(fault.at_s <= 3 for fault in f.faults)),
    ],
)
def test_the_rest_is_drawn_to_suit_a_fixed_key(fixed, suits):
    assert all(suits(random_flight(seed, [fixed]).scenario) for seed in range(8))


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--set=drones=many", "drones: expected"),
        ("--set=radio.los=0.1", "did you mean loss"),
        ("--set=loss", "expected KEY=VALUE"),
        ("--defence=best", "--defence: expected crowd"),
    ],
)
def test_a_bad_option_is_named_before_any_flight(option, message, capsys):
    assert main(["study", "gauntlet", option]) == 2
    assert message in capsys.readouterr().err


def test_a_bad_flight_has_a_row_and_a_command_that_repeats_it(capsys):
    options = gauntlet.GauntletOptions(trials=1, seed=7, set=CROWDED, defence="solo")
    result = gauntlet.gauntlet(options, Pool())
    assert "1 of 1, seed 7: Drones" in capsys.readouterr().err
    assert [result.findings[key] for key in ("flights", "failed", "collisions")] == [1, 1, 1]
    assert main([*shlex.split(result.findings["bad_flights"][0])[1:], "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["defence"] == "solo"
    assert journal.scalars(summary).items() <= result.rows[0].items()


@pytest.fixture
def flown(monkeypatch):
    seeds, simulate = [], journal.simulate

    def counted(scenario, seed, defence):
        seeds.append(seed)
        return simulate(scenario, seed, defence)

    monkeypatch.setattr(journal, "simulate", counted)
    return seeds


def test_a_study_resumes_after_a_torn_line_but_never_with_other_settings(flown, tmp_path):
    def run(trials, *keys):
        options = gauntlet.GauntletOptions(trials=trials, set=(*CROWDED, *keys))
        return gauntlet.gauntlet(options, Pool(folder=tmp_path)).rows

    first, file = run(2), tmp_path / journal.FILE_NAME
    file.write_bytes(file.read_bytes()[:-40])
    assert run(3)[:2] == first
    run(3)
    run(1, "radio.loss=0.9")
    assert flown == [0, 1, 1, 2, 0]


def test_a_crash_fails_one_flight_and_not_the_gauntlet(monkeypatch):
    monkeypatch.setattr(journal, "simulate", lambda *_: 1 / 0)
    result = gauntlet.gauntlet(gauntlet.GauntletOptions(trials=2), Pool())
    assert (result.findings["failed"], result.findings["by_kind"]) == (2, {"crash": 2})


def test_the_search_closes_on_a_weakness(monkeypatch):
    def gap_m(scenario, *_):
        ((move,),) = scenario.attack.moves
        miss_m = sum(abs(a - b) for a, b in zip(move.offset_m, (2, -1, 1), strict=True))
        return {"guarded_gap_m": miss_m, "failures": [], "failure_kinds": []}

    monkeypatch.setattr(journal, "simulate", gap_m)
    options = search.SearchOptions(goal=("pair",), trials=160, liars=1, moves=1)
    rows = search.search(options, Pool()).rows
    assert rows[-1]["worst_m"] < 0.3 < 1 < rows[7]["worst_m"]


def test_the_searchs_command_repeats_its_worst_flight(capsys):
    keys = (*TINY, "attack.start_s=0")
    found = search.search(search.SearchOptions(goal=("pair",), trials=2, set=keys), Pool()).findings
    assert main([*shlex.split(found["pair_flight"][0])[1:], "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["guarded_gap_m"] == found["pair_m"]


def test_a_sweep_pairs_its_flights_by_seed(tmp_path, capsys):
    keys = [f"--set={key}" for key in (*TINY, "attack={start_s: 0, spawners: 1}")]
    line = ["study", "sweep", "sybil", *keys, "--defence", "crowd", "none", "--trials=2"]
    assert main([*line, "--workers=1", "--json", f"--out={tmp_path}"]) == 0
    rows = {(r["defence"], r["figure"]): r for r in json.loads(capsys.readouterr().out)["rows"]}
    assert rows["none", "ghosts_trusted"]["difference"] == 5
    assert rows["crowd", "collision"]["mean_high"] > 0.5
    saved = list(csv.DictReader((tmp_path / "sweep-flights.csv").read_text().splitlines()))
    assert [(row["defence"], row["seed"]) for row in saved][1:3] == [("crowd", "1"), ("none", "0")]
    options = sweep.SweepOptions(scenario="sybil", set=CROWDED, trials=2, each=True)
    assert [row["seed"] for row in sweep.sweep(options, Pool()).rows] == [0, 1]


@pytest.mark.parametrize("samples", [[0] * 6, [1] * 6, [1, 1, 0], [1, 1, 0.6], [0.001] * 3])
def test_a_share_has_an_interval_of_some_width_between_0_and_1(samples):
    centre, low, high = estimates.share("x", samples).values()
    assert 0 <= low <= centre <= high <= 1
    assert high - low > 0.3
