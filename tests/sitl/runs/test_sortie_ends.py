"""Flights that begin or end on the ground."""

from sitl.runs.simulation import Simulation
from sitl.scenario import load_scenario


def test_a_fleet_that_starts_on_the_ground_takes_off_and_joins_its_target():
    keys = ["drones=2", "attack.spawners=0", "takeoff=true", "flock.height_m=6", "duration_s=14"]
    simulation = Simulation(load_scenario("sybil", keys))
    assert {each.airframe.position_ned_m[2] for each in simulation.autopilots} == {0}
    while not simulation.finished:
        simulation.step()
    summary = simulation.summary()
    assert (summary["flocking_at_end"], summary["failures"]) == (2, [])
    assert 0 < summary["max_error_m"] < 3
    assert all(each.airframe.position_ned_m[0] > 5 for each in simulation.autopilots)


def test_a_flight_can_end_as_soon_as_the_fleet_has_landed():
    keys = ["drones=2", "attack.spawners=0", "flock.height_m=6", "until_landed=true"]
    simulation = Simulation(load_scenario("sybil", [*keys, "commands=[{at_s: 1, verb: land}]"]))
    while not simulation.finished:
        simulation.step()
    assert 4 < simulation.time_s < 20
    assert not any(autopilot.airborne for autopilot in simulation.autopilots)
