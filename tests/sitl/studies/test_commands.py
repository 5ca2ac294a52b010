import csv
import json
from dataclasses import replace

import pytest

from crowdvet.cli import main
from sitl.studies import flights, plan
from sitl.studies.pool import Pool

ROUNDS = ["study", "rounds", "--lies", "some", "--trials", "600", "--seed", "3", "--json"]


@pytest.fixture
def study(capsys):
    def run(line):
        assert main(["study", *line.split(), "--workers", "1", "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def column(report, key, **where):
    return [row[key] for row in report["rows"] if where.items() <= row.items()]


def test_one_process_two_processes_and_a_cluster_give_the_same_result(capsys):
    from distributed import LocalCluster

    def output(*where):
        assert main([*ROUNDS, *where]) == 0
        return capsys.readouterr().out

    alone = output("--workers", "1")
    assert output("--workers", "2") == alone
    assert output("--workers", "1", "--seed", "4").replace('"seed": 4', '"seed": 3') != alone
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        assert output("--cluster", cluster.scheduler_address) == alone


def test_out_receives_a_plot_and_the_same_rows_that_csv_prints(tmp_path, capsys):
    line = f"study table --legit 10 --workers 1 --csv --out {tmp_path}"
    assert main(line.split()) == 0
    printed = capsys.readouterr().out
    assert printed == (tmp_path / "table.csv").read_text()
    rows = list(csv.DictReader(printed.splitlines()))
    assert [(row["rounds"], row["published"]) for row in rows[:2]] == [("19", "22"), ("11", "10")]
    assert (tmp_path / "table.png").read_bytes().startswith(b"\x89PNG")


def test_the_plain_output_ends_with_the_answer(capsys):
    assert main(["study", "rounds", "--defence", "solo", "--workers", "1"]) == 0
    assert capsys.readouterr().out.endswith("rounds: 19\n")


def test_ghosts_give_a_false_sense_of_security(study):
    report = study("false-security")
    assert column(report, "tolerated", graph="perceived") == [1, 1, 1]
    assert column(report, "tolerated", graph="actual") == [0, 0, 0]
    report = study("connectivity --trials 15")
    perceived, actual = (
        column(report, "algebraic_connectivity", graph=name) for name in ("perceived", "actual")
    )
    assert perceived[0] == actual[0]
    assert perceived[-1] > 1.8 * actual[-1]


def test_wmsr_follows_the_ghosts_unless_they_are_vetted_out(study):
    report = study("wmsr")
    assert report["paper_error_m"] < 1 < 5 < report["none_error_m"]


def test_better_observations_and_more_vetting_need_fewer_rounds(study):
    report = study("epsilon --trials 40 --legit 12 --epsilon 0.2 0.4")
    crowd, paper, solo = (column(report, "rounds", defence=d) for d in ("crowd", "paper", "solo"))
    assert crowd[1] < crowd[0] < paper[0] < solo[0]


def test_a_higher_tau_helps_and_comes_with_a_denser_fleet(study):
    rounds = column(study("tau-rounds --trials 5"), "rounds", defence="paper", spoofed=12)
    assert rounds[0] > 1.5 * rounds[-1]
    success = column(study("tau-success --trials 30"), "success", defence="paper", rounds=15)
    assert success[0] < 0.3 < 0.7 < success[-1]
    taus = column(study("boxes --trials 10"), "tau", side_m=2)
    assert taus == sorted(set(taus))


def test_compare_and_theorem_cover_both_rules(study):
    assert max(column(study("theorem --trials 4 --delta 0.3"), "share_of_bound")) < 0.5
    report = study("compare --trials 4")
    crowd, paper = (column(report, "rounds", defence=d) for d in ("crowd", "paper"))
    assert sum(crowd) < sum(paper)


def test_the_flock_settles_where_the_papers_formula_says(study):
    report = study("convergence --set drones=4")
    assert report["settled_error_m"] == pytest.approx(report["predicted_m"], abs=0.15)


def test_the_papers_attack_works_only_without_a_defence(study, monkeypatch):
    sooner = flights.load_scenario(
        "paper",
        [
            "drones=6",
            "attack={start_s: 8, spawners: 1, ghosts_each: 3, standoff_m: 0.1}",
            "duration_s=11",
        ],
    )
    monkeypatch.setattr(flights, "load_scenario", lambda *_: sooner)
    report = study("flocking")
    assert report["crowd_max_error_m"] < report["convergence_range_m"]
    assert report["none_max_error_m"] > report["convergence_range_m"]


def test_a_sweep_covers_the_grid_and_counts_attacks_that_went_unnoticed(study, tmp_path):
    small = "--set drones=4 --set duration_s=2 --set attack.start_s=0.5 --set attack.spawners=1"
    grid = "--vary radio.loss=0,0.2 --defence crowd none"
    report = study(f"sweep sybil {small} {grid} --trials 2 --out {tmp_path}")
    assert column(report, "flights", figure="detection_s") == [2, 0, 2, 0]
    assert column(report, "min", figure="ghosts_trusted") == [0, 5, 0, 5]
    assert (tmp_path / "sweep.png").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("study rounds --epsilon 0.7", "--epsilon: expected less than or equal to 0.5, got 0.7"),
        ("study rounds --epsilon nan", "--epsilon: expected"),
        ("study rounds --legit ten", "--legit: expected a valid integer, got ten"),
        ("study rounds --lies fib", "--lies: expected 'invert'"),
        ("study rounds --trials 0", "--trials: expected"),
        ("study rounds --legit 90000", "would not fit in memory"),
        ("study rounds --workers 0", "--workers: expected"),
        ("study sweep nowhere", "nowhere: no such file"),
        ("study sweep sybil --vary radio.loss", "--vary radio.loss: expected"),
        ("study sweep sybil --vary radio.loss=0,2", "radio.loss: expected"),
        ("plan --drones 3 --hidden 2", "--spawners and --hidden: expected"),
        ("plan --ghosts-each 300", "--ghosts-each: expected"),
    ],
)
def test_bad_input_gets_one_message(line, message, capsys):
    assert main(line.split()) == 2
    output = capsys.readouterr()
    assert (output.out, output.err.count("\n")) == ("", 1)
    assert message in output.err


@pytest.fixture(scope="module")
def small_plan():
    fleet = plan.Fleet(drones=5, measurements="coin")
    return fleet, plan.make_plan(fleet, Pool())


def test_a_small_fleet_on_wifi_holds(small_plan):
    fleet, figures = small_plan
    assert list(plan.problems(fleet, figures)) == []
    assert figures.crowd_rounds <= figures.paper_rounds < figures.bound_rounds
    assert 0 < figures.detection_s < figures.window_s


def test_the_advised_gain_leaves_enough_time(small_plan):
    fleet, figures = small_plan
    [advice] = plan.problems(fleet, replace(figures, detection_s=2.0))
    assert "--k-ref to 0.34," in advice
    assert plan.recovery_window_s(4.5, 2, 0.34, feed_forward=True) >= 2


def test_a_hopeless_plan_names_each_thing_to_change(capsys):
    line = "plan --drones 5 --hidden 2 --target-speed-mps 6 --capacity-bps 57600 --json"
    assert main(line.split()) == 0
    report = json.loads(capsys.readouterr().out)
    liars, target, link = report["problems"]
    assert not report["feasible"]
    assert "at least 6 drones" in liars
    assert "--speed-mps above 6" in target
    assert "--profile low_rate" in link
    assert ["fly at least 6" in warning for warning in report["warnings"]] == [True]


@pytest.mark.parametrize(("loss", "warned"), [(0.3, False), (0.5, True)])
def test_a_plan_warns_when_loss_leaves_too_few_packets_for_rssi(
    loss, warned, small_plan, monkeypatch, capsys
):
    monkeypatch.setattr("crowdvet.commands.plan.make_plan", lambda *_: small_plan[1])
    assert main(["plan", "--drones", "6", "--loss", str(loss)]) == 0
    assert ("RSSI is too thin" in capsys.readouterr().out) == warned
