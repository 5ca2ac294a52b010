import json
import shlex

from crowdvet.cli import main
from sitl.scenario import load_scenario
from sitl.studies import power
from sitl.studies.draws import as_overrides
from sitl.studies.pool import Pool


def test_the_default_flights_cover_every_case_and_reach_the_ends_of_each_range():
    options = power.PowerOptions()
    draws = (as_overrides(power.draw(options, seed)) for seed in range(options.trials))
    flights = [load_scenario("sybil", overrides) for overrides in draws]
    cases = {
        (f.attack.strategy, f.attack.hidden, f.attack.power.kind, f.observations.shadowing_db)
        for f in flights
    }
    assert len(cases) == 4 * 2 * 3 * 2
    assert {f.attack.power.db for f in flights} >= {1, 10}
    assert {f.attack.power.over_s for f in flights} >= {0.3, 5}


def test_the_printed_command_repeats_the_strongest_attack(monkeypatch, capsys):
    monkeypatch.setattr(power, "_ATTACK_S", 0)
    monkeypatch.setattr(power, "_DURATION_S", 2)
    found = power.power(power.PowerOptions(trials=1, drones=6, hidden=0), Pool()).findings
    assert found["ghosts_trusted"] == 0
    assert main([*shlex.split(found["strongest"][0])[1:], "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["max_error_m"] == found["max_error_m"]
