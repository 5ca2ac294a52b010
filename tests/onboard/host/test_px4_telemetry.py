import pytest

from onboard.flight.vehicle import Mode
from onboard.host.px4_telemetry import Telemetry


@pytest.fixture
def flying():
    telemetry = Telemetry(1, lambda: 5.0)
    beat = {"autopilot": 12, "custom_mode": Mode.OFFBOARD, "base_mode": 129, "system_status": 4}
    telemetry.handlers["HEARTBEAT"](beat)
    telemetry.handlers["EXTENDED_SYS_STATE"]({"landed_state": 2})
    return telemetry


@pytest.mark.parametrize(("intended", "failsafe"), [(Mode.OFFBOARD, True), (Mode.LAND, False)])
def test_a_failsafe_is_known_as_soon_as_its_change_of_mode(flying, intended, failsafe):
    flying.handlers["CURRENT_MODE"]({"custom_mode": Mode.LAND, "intended_custom_mode": intended})
    assert flying.state.heartbeat == (Mode.LAND, True, failsafe)


@pytest.mark.parametrize(("flags", "valid"), [(831, True), (831 - 16, False), (831 - 32, False)])
def test_the_position_is_valid_only_while_the_estimator_says_so(flying, flags, valid):
    flying.handlers["ESTIMATOR_STATUS"]({"time_usec": 1, "flags": flags})
    assert flying.state.position_valid is valid


def test_a_dead_receiver_does_not_hide_a_good_one(flying):
    good = {"fix_type": 6, "satellites_visible": 21, "h_acc": 20, "v_acc": 40}
    flying.handlers["GPS2_RAW"](good)
    flying.handlers["GPS_RAW_INT"]({"fix_type": 0, "satellites_visible": 255})
    state = flying.state
    assert (state.fix_type, state.satellites, state.accuracy_m) == (6, 21, 0.02)


@pytest.mark.parametrize(
    ("primary", "yaw", "accuracy_m"), [(0, 0, 1.8), (1, 0, 0.014), (None, 0, 1.8), (1, 9000, 1.8)]
)
def test_the_accuracy_is_that_of_the_receiver_that_px4_may_be_using(
    flying, primary, yaw, accuracy_m
):
    flying.primary_receiver = primary
    flying.handlers["GPS_RAW_INT"]({"fix_type": 3, "satellites_visible": 12, "h_acc": 1800})
    flying.handlers["GPS2_RAW"]({"fix_type": 6, "satellites_visible": 30, "h_acc": 14, "yaw": yaw})
    assert flying.state.accuracy_m == accuracy_m


def test_a_rate_follows_px4s_clock_and_starts_afresh_after_a_reboot(flying):
    def send(times_s):
        for time_s in times_s:
            flying.handlers["ESTIMATOR_STATUS"]({"time_usec": time_s * 1e6, "flags": 0})
        return flying.rates_hz.get("ESTIMATOR_STATUS")

    assert send(100 + i / 10 for i in range(30)) == pytest.approx(10)
    assert send([0.5]) is None
    assert send([5.5]) == pytest.approx(0.2)
