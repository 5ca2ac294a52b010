import json

from crowdvet.cli import main


def test_the_benchmark_runs_a_vetted_fleet_and_reports_its_figures(capsys):
    assert main(["bench", "--identities", "16", "--rounds", "40", "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert 0 < figures["round_ms_p50"] <= figures["round_ms_p99"]
    assert min(figures["parse_ms_p50"], figures["peak_rss_mb"]) > 0
    assert figures["trusted"] == 15
    assert 3000 < figures["sent_bytes_per_s"] <= 4200


def test_more_identities_than_mavlink_has_are_refused(capsys):
    assert main(["bench", "--identities", "300"]) == 2
    assert "--identities" in capsys.readouterr().err


def test_forgeries_in_the_benchmark_cost_checks_and_no_trust(capsys):
    assert main(["bench", "--rounds", "5", "--forged", "200", "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert (figures["trusted"], figures["forgeries_refused"]) == (15, 50)


def test_the_largest_fleet_gets_vetted_before_it_is_timed(capsys):
    assert main(["bench", "--identities", "250", "--rounds", "1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["trusted"] > 240
