"""The preflight checks of spacing and return heights."""

from importlib.resources import files
from types import SimpleNamespace

import pytest
import yaml

from onboard.flight.vehicle import VehicleState
from onboard.host.preflight.flock import check_return_height, check_spacing
from tests.fleet import settings_for

SHIPPED = yaml.safe_load((files("crowdvet_config") / "vehicle.yaml").read_text())


def first_finding(check, sections, others=None, action=5, **vehicle):
    facts = SimpleNamespace(
        vehicle=VehicleState(**vehicle),
        return_heights_m=others or {},
        parameters={"COM_OBL_RC_ACT": action},
    )
    return ": ".join(next(check(settings_for(**sections), facts)))


@pytest.mark.parametrize(
    ("sections", "accuracy_m", "expected"),
    [
        ({}, 0.02, "pass"),
        ({}, 1.0, "warn: flock.separation_m 2.5 is too tight"),
        ({}, 2.5, "fix: flock.separation_m 2.5 is too tight"),
        ({"flock": {"widen": False}}, 1.0, "fix: flock.separation_m 2.5 is too tight"),
        ({"flock": {"height_m": 7}}, 0.02, "warn: a drone whose radio fails drops 4.2 m"),
        ({key: SHIPPED[key] for key in ("flock", "fence")}, 1.2, "pass"),
    ],
)
def test_the_spacing_must_suit_the_receiver_and_the_fence(sections, accuracy_m, expected):
    assert first_finding(check_spacing, sections, accuracy_m=accuracy_m).startswith(expected)


@pytest.mark.parametrize(
    ("own_m", "expected"),
    [(34, "pass"), (31, "of drone 2"), (18, "through the flock"), (None, "has not told")],
)
def test_return_heights_must_differ_and_clear_the_flock(own_m, expected):
    assert expected in first_finding(check_return_height, {}, {2: 30}, return_height_m=own_m)


def test_a_drone_must_not_return_by_itself_when_its_process_dies():
    assert "climbs unheard" in first_finding(check_return_height, {}, action=3, return_height_m=34)
