import csv
import math

import pytest

from crowdvet.cli import main
from onboard.link import frames
from sitl.attacks.attacker import Attacker
from sitl.runs.simulation import Simulation, simulate
from sitl.scenario import load_scenario

SMALL = ["drones=6", "duration_s=8", "attack.start_s=1", "attack.spawners=0", "attack.hidden=1"]
HERE = "tests.sitl.attacks.test_attackers"


def small(*keys):
    return load_scenario("sybil", [*SMALL, "radio.signed=true", "target.source=system", *keys])


class Shadow(Attacker):
    def act(self, air):
        north_m, east_m, down_m = air.position_ned_m(air.honest[0])
        air.ghost(air.hacked[0], 77, (north_m + 2, east_m, down_m), air.velocity_ned_mps(254))


class QueueJumper(Attacker):
    """Echoes everyone first, and again in new frames so that the bytes differ."""

    def act(self, air):
        for victim in (*air.honest, 254):
            writer, real = frames.FrameWriter(victim, air.fleet_key), air.datagram(victim)
            parts = [frame[1:3] for frame in frames.FrameReader().frames_in(real)]
            again = b"".join(writer.pack(*part, air.unix_s + 9) for part in parts)
            air.send(air.hacked[0], again, power_db=9, early=True)
            air.send(air.hacked[0], real, early=True)
        air.send(air.hacked[0], b"\xfd junk")


class Clumsy(Attacker):
    def act(self, air):
        air.send(air.honest[0], b"x")


@pytest.mark.parametrize("model", ["bernoulli", "rssi"])
@pytest.mark.parametrize(
    "attack", ["attack.forge=[positions,reports,target,echo]", f"attack.plugin={HERE}:QueueJumper"]
)
def test_forgeries_and_echoes_do_not_move_the_flock(model, attack):
    summary = simulate(small(attack, "radio.loss=0.2", f"observations.model={model}"))
    assert summary["max_error_m"] < 3
    assert summary["honest_gap_m"] > 2
    assert (summary["honest_held"], summary["wrongly_rejected"] < 0.005) == (0, True)


def test_the_forgers_radio_is_the_suspect_that_every_drone_shares():
    simulation = Simulation(small("attack.forge=[positions]", "observations.model=rssi"))
    while simulation.time_s < 4:
        simulation.step()
    (forger,) = simulation.summary()["hidden"]
    alerts = [out.alert for drone, out in enumerate(simulation.outputs, 1) if drone != forger]
    assert all(alert.forged == {1, 2, 3, 4, 5, 6} - {forger} for alert in alerts)
    assert frozenset.intersection(*(alert.suspects for alert in alerts)) == {forger}


def test_a_plugins_ghost_has_a_valid_key_and_is_caught_by_its_radio(tmp_path):
    simulation = Simulation(small(f"attack.plugin={HERE}:Shadow"), out=tmp_path)
    while simulation.time_s < 4:
        simulation.step()
    simulation.close()
    (hacked,) = simulation.summary()["hidden"]
    out = simulation.outputs[hacked % 6]
    assert (77 in out.heard, out.trusted & {77, hacked}) == (True, set())
    with (tmp_path / "truth.csv").open() as file:
        ghosts = [row for row in csv.DictReader(file) if row["role"] == "ghost"]
    assert {row["id"] for row in ghosts} == {"77"}
    assert math.isclose(float(ghosts[0]["time_s"]), 1, abs_tol=0.11)


def test_a_closed_fleet_never_hears_a_ghost():
    simulation = Simulation(small(f"attack.plugin={HERE}:Shadow", "radio.keys=closed"))
    while simulation.time_s < 2:
        simulation.step()
    assert all(77 not in out.heard and len(out.heard) == 5 for out in simulation.outputs)


@pytest.mark.parametrize(
    ("plugin", "cause"),
    [
        ("absent:Thing", "No module named 'absent'"),
        ("math:pi", "expected a subclass of crowdvet.Attacker"),
        ("math", "expected module:Class"),
        (f"{HERE}:Clumsy", "expected the radio of one of"),
    ],
)
def test_a_bad_plugin_is_named_without_a_traceback(plugin, cause, capsys):
    keys = [f"--set={key}" for key in (*SMALL, f"attack.plugin={plugin}")]
    assert main(["sim", "sybil", *keys]) == 2
    assert cause in capsys.readouterr().err
