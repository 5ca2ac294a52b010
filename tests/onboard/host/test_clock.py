import time

import pytest

from onboard.host.clock import IN_STEP_S, MAX_CORRECTION_S, Clock
from tests.fleet import FLEET_KEY, ROUND_S, UNIX_S, Fleet, own_key

SPREAD_S = [-4, -2.4, -0.8, 0.8, 2.4, 4]


def clock_at(error_s):
    clock = Clock(0)
    clock.set(0, UNIX_S + error_s)
    return clock


def settle(errors_s, lies=lambda listener: [], delay_s=0.03, duration_s=40, flying=False):
    """Each clock's error after steering by the others, and by what liars tell that listener."""
    clocks = [clock_at(error_s) for error_s in errors_s]
    for number in range(round(duration_s / ROUND_S)):
        now_s = [clock.unix_s(0) for clock in clocks]
        for i, clock in enumerate(clocks):
            offsets_s = [other - delay_s - now_s[i] for j, other in enumerate(now_s) if j != i]
            clock.steer(number * ROUND_S, dict(enumerate(offsets_s + lies(i))), flying=flying)
    return [clock.unix_s(0) - UNIX_S for clock in clocks]


def spread(values):
    return max(values) - min(values)


def test_a_computer_that_boots_without_a_clock_resumes_from_the_last_run_until_px4(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 30.0)
    clock, now_s = Clock(UNIX_S), time.monotonic()
    clock.set(now_s, 946_684_800 - now_s)
    assert clock.unix_s(now_s) == pytest.approx(UNIX_S, abs=5)
    assert not clock.from_autopilot
    clock.set(now_s, UNIX_S + 900 - now_s)
    assert clock.unix_s(now_s) == pytest.approx(UNIX_S + 900, abs=1e-3)
    assert clock.from_autopilot


@pytest.mark.parametrize(
    "errors_s", [SPREAD_S, [-4, 4], [-4, -4, 4], [-4, -4, 4, 4], [4] + [-4] * 12]
)
def test_clocks_that_are_seconds_apart_come_together(errors_s):
    assert spread(settle(errors_s)) < 0.35


def test_a_slow_link_does_not_make_the_fleet_drift():
    assert settle([0] * 6, delay_s=0.4) == [0] * 6
    assert settle(SPREAD_S, delay_s=0.2) == settle(SPREAD_S, delay_s=0.2, duration_s=80)


@pytest.mark.parametrize(("honest", "liars"), [(2, 1), (3, 1), (5, 1), (9, 4)])
@pytest.mark.parametrize("lie_s", [-14, -0.6, 0.3, 14])
def test_liars_cannot_move_clocks_that_agree(honest, liars, lie_s):
    assert settle([1] * honest, lambda _: [lie_s] * liars, duration_s=2) == [1] * honest


def test_a_liar_that_tells_each_drone_another_time_cannot_keep_them_apart():
    errors_s = [-4, -4, 4, 4]
    after_s = settle(errors_s, lambda listener: [3 * errors_s[listener]])
    assert spread(after_s) < IN_STEP_S


def test_neighbours_that_go_unheard_for_a_moment_are_not_taken_to_agree():
    clock = clock_at(0)
    clock.steer(0, {2: -3, 3: -3}, flying=False)
    clock.steer(1, {}, flying=False)
    assert clock.error_s == pytest.approx(-3)
    clock.steer(10, {}, flying=False)
    assert clock.error_s == 0


def test_a_lone_neighbour_moves_a_clock_only_so_far_and_in_flight_not_at_all():
    assert settle([0], lambda _: [14]) == [MAX_CORRECTION_S]
    assert settle([0], lambda _: [14], flying=True) == [0]


def test_six_agents_with_clocks_8_s_apart_keep_hearing_each_other_and_aim_at_one_point():
    target = {"path": "circle", "start_unix_s": UNIX_S}
    fleet = Fleet(6, key=FLEET_KEY, own=own_key, target=target)
    clocks, heard = [clock_at(error_s) for error_s in SPREAD_S], []

    def steer():
        for drone, clock in zip(fleet.drones, clocks, strict=True):
            if out := drone.out:
                offsets_s = {k: s for k, s in out.clock_offsets_s.items() if k in out.trusted}
                clock.steer(fleet.time_s, offsets_s, flying=False)
                heard.append(len(out.heard))
            drone.clock_error_s = clock.unix_s(0) - UNIX_S

    # A sender whose stamps look old must first answer a challenge.
    fleet.run(0.5, steer)
    heard.clear()
    for drone in fleet.drones:
        drone.agent.dropped.clear()
    fleet.run(13.5, steer)
    assert set(heard) == {5}
    assert spread([drone.inputs.unix_s for drone in fleet.drones]) < 0.35
    assert not any(drone.agent.dropped for drone in fleet.drones)
