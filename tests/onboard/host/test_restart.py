import pytest

from onboard.flight.vehicle import Mode, VehicleState
from onboard.host.restart import RestartGuard
from onboard.link.telemetry import Heartbeat

LANDED = VehicleState(Heartbeat(Mode.HOLD, False, False), airborne=False)


def flying(mode, failsafe=False):
    return VehicleState(Heartbeat(mode, True, failsafe), airborne=True)


def objects(*states, automatic=False, marker=None):
    guard = RestartGuard(automatic=automatic, marker=marker)
    for state in (VehicleState(), *states):
        guard.watch(state)
    return guard.objection is not None


@pytest.mark.parametrize("lost", [flying(Mode.OFFBOARD), flying(Mode.HOLD, failsafe=True)])
def test_a_vehicle_that_setpoints_would_take_is_left_until_somebody_chooses_a_mode(lost):
    assert objects(lost)
    assert not objects(lost, flying(Mode.POSITION), flying(Mode.OFFBOARD))
    assert not objects(lost, LANDED)


def test_auto_never_takes_a_vehicle_that_was_up_before_it():
    assert objects(flying(Mode.HOLD), automatic=True)
    assert not objects(LANDED, flying(Mode.HOLD), automatic=True)


def test_a_service_that_is_restarted_after_a_flight_does_not_launch_again(tmp_path):
    marker = tmp_path / "has-flown"
    assert not objects(LANDED, automatic=True, marker=marker)
    assert not objects(LANDED, flying(Mode.HOLD), automatic=True, marker=marker)
    assert objects(LANDED, automatic=True, marker=marker)
    assert not objects(LANDED, marker=marker)


def test_a_launch_that_px4_refused_is_not_tried_again_at_every_restart(tmp_path):
    RestartGuard(automatic=True, marker=tmp_path / "m").watch(LANDED, started=True)
    assert objects(LANDED, automatic=True, marker=tmp_path / "m")
