"""What an attacker asks for is what goes on the air, under a proof that the drones accept."""

import math
from itertools import pairwise

import numpy as np
import pytest

from onboard.base.geo import LocalFrame
from onboard.errors import InputError
from onboard.link import ed25519, frames, telemetry
from onboard.link.extension import Kind
from onboard.link.records import gossip
from onboard.link.records.signals import decode_signals
from sitl.attacks.attacker import Attacker
from sitl.attacks.liar import open_datagram
from sitl.runs.simulation import Simulation, simulate
from sitl.scenario import load_scenario

SMALL = ["drones=4", "hover_s=1", "attack={start_s: -1, spawners: 0, hidden: 1}"]
PLACE, VELOCITY = (30.0, -20.0, -18.0), (1.0, 2.0, 0.5)


class Scripted(Attacker):
    def act(self, air):
        self.script(air, air.hacked[0])


@pytest.fixture
def fly(monkeypatch):
    def run(script, *keys, rounds=20):
        """The simulation, the hacked id, and what the ground hears under each id."""
        monkeypatch.setattr(Scripted, "script", staticmethod(script), raising=False)
        plugin = f"attack.plugin={__name__}:Scripted"
        simulation, heard = Simulation(load_scenario("sybil", [*SMALL, plugin, *keys])), {}
        for _ in range(rounds):
            for datagram in simulation.step():
                heard.setdefault(datagram[5], []).append(open_datagram(0, 0, datagram))
        return simulation, simulation.summary()["hidden"][0], heard

    return run


def fix_in(opened):
    return telemetry.decode_position(dict(opened.messages)[frames.POSITION])


def report_in(opened):
    return gossip.decode_report(dict(opened.records)[Kind.REPORT])


@pytest.mark.parametrize("behaves", [True, False])
def test_a_claim_changes_the_motion_and_nothing_else(behaves, fly):
    def script(air, radio):
        air.datagram(radio)
        air.claim(radio, PLACE, VELOCITY)
        if behaves:
            air.behave()

    simulation, hacked, heard = fly(script, "radio.keys=closed", "radio.signed=true")
    fix, frame = fix_in(heard[hacked][-1]), LocalFrame(simulation.scenario.origin)
    assert frame.to_ned(*fix[1:4]) == pytest.approx(PLACE, abs=0.02)
    assert fix.velocity_ned_mps == VELOCITY
    assert len(report_in(heard[hacked][-1]).trusted) == (3 if behaves else 0)
    assert hacked in simulation.outputs[hacked % 4].heard


def test_a_ghost_has_the_clock_the_votes_and_the_records_that_it_is_given(fly):
    def script(air, radio):
        air.ghost(radio, 77, PLACE, VELOCITY, clock_s=1234.5)
        air.vote(77, trusted=[1, 9], heard=[1, 2, 9])
        air.edit(77, lambda records: [*records, (200, b"mine")])

    last = fly(script)[2][77][-1]
    assert (fix_in(last).clock_s, dict(last.records)[200]) == (1234.5, b"mine")
    assert report_in(last)[1:3] == ({1, 2, 9}, {1, 9})


def test_shared_measurements_are_moved_by_the_offsets_given(fly):
    def levels_dbm(offset_db):
        def script(air, radio):
            air.behave()
            air.share(radio, {air.honest[0]: offset_db})

        _, hacked, heard = fly(script, "observations.model=rssi", rounds=18)
        bodies = [b for each in heard[hacked] for kind, b in each.records if kind == Kind.SIGNALS]
        return decode_signals(bodies)[0]

    true, false = levels_dbm(0), levels_dbm(-9)
    assert len(set(true.ids)) == 3
    assert np.array_equal(false.dbm - true.dbm, -9 * (true.ids == true.ids.min()))


def test_a_ghosts_antenna_decides_who_hears_it(fly):
    north = set()

    def script(air, radio):
        air.ghost(radio, 77, PLACE, VELOCITY, antenna=lambda b: 0 if b < 90 or b > 270 else -150)
        north.update(k for k in air.honest if air.position_ned_m(k) > air.position_ned_m(radio))

    simulation, _, _ = fly(script, "observations.model=rssi", "drones=7")
    assert 0 < len(north) < 6
    assert {k for k, out in enumerate(simulation.outputs, 1) if 77 in out.heard} == north


def test_it_holds_the_keys_of_hacked_drones_alone(fly):
    keys = []
    simulation, hacked, _ = fly(lambda air, radio: keys.append(air.own_key(radio)), rounds=3)
    assert ed25519.public_key_of(keys[0]) == simulation.world.credentials.own_key(hacked).public.key
    with pytest.raises(InputError, match="expected the radio of one of"):
        fly(lambda air, _: air.own_key(air.honest[0]))


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (lambda air, k: air.claim(air.honest[0], PLACE, VELOCITY), "expected the radio"),
        (lambda air, k: air.claim(k, (0, 0), VELOCITY), "air.claim: expected position_ned_m"),
        (lambda air, k: air.claim(k, PLACE, (math.nan, 0, 0)), "expected velocity_ned_mps"),
        (lambda air, k: air.ghost(k, 77, PLACE, VELOCITY, clock_s=math.inf), "expected clock_s"),
        (lambda air, k: air.vote(77, [1]), "a ghost already made"),
        (lambda air, k: air.edit(k, lambda _: 1 / 0), r"test_air.py, line \d+.*ZeroDivisionError"),
    ],
)
def test_a_mistake_is_named(script, cause, fly):
    with pytest.raises(InputError, match=cause):
        fly(script)


@pytest.mark.parametrize("strategy", ["squeeze", "drag", "lure", "drift"])
def test_a_plausible_claim_leaves_the_body_on_a_track_that_could_be_flown(strategy):
    keys = [*SMALL, f"attack.strategy={strategy}", "attack.plausible=true", "attack.drift_mps=2"]
    simulation, claims = Simulation(load_scenario("sybil", keys)), []
    for _ in range(60):
        simulation.step()
        claims += simulation.world.attack.claims.values()
    for (place, velocity), (later, faster) in pairwise(np.array(claims)):
        assert np.linalg.norm(faster - velocity) <= 4.001 * 0.05
        assert later - place == pytest.approx((velocity + faster) * 0.025)
    (radio,) = simulation.world.attack.claims
    assert math.dist(claims[-1][0], simulation.autopilots[radio - 1].airframe.position_ned_m) > 2


@pytest.mark.parametrize("strategy", ["names", "clock"])
def test_ghosts_that_were_trusted_only_in_the_hover_are_counted(strategy):
    attack = f"attack={{start_s: -6, spawners: 1, ghosts_each: 2, strategy: {strategy}}}"
    keys = ["drones=4", "hover_s=6", "duration_s=0.1", attack]
    assert simulate(load_scenario("sybil", keys), defence="none")["ghosts_trusted"] == 2
