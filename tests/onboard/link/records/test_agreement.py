import pytest
from hypothesis import given
from hypothesis import strategies as st

from onboard.base.schema import keys_of
from onboard.link.records.agreement import (
    KEYS,
    decode_agreement,
    differing_keys,
    digests_of,
    encode_agreement,
    is_asking,
)
from onboard.settings import VehicleSettings
from tests.fleet import ORIGIN, settings_for


def body(**sections):
    return encode_agreement(digests_of(settings_for(**sections)), asking=True)[2:]


def route(latitude_deg, name):
    waypoints = [{"place_deg": (latitude_deg, 8.5)}]
    return {"path": "route", "route": {"waypoints": waypoints, "name": name}}


def test_every_compared_key_is_a_setting():
    assert set(KEYS) <= set(keys_of(VehicleSettings))


@pytest.mark.parametrize(
    ("odd", "keys"),
    [
        ({"origin": ORIGIN | {"latitude_deg": 47.4000002}}, ("origin.latitude_deg",)),
        ({"fence": {"radius_m": 90}, "flock": {"k_ref": 1}}, ("fence.radius_m", "flock.k_ref")),
        ({"target": {"system_id": 200}}, ("target.system_id",)),
    ],
)
def test_the_odd_drone_is_named_with_its_keys(odd, keys):
    assert differing_keys({1: body(), 2: body(**odd), 3: body()}) == {2: keys}


def test_what_may_differ_between_drones_is_not_compared():
    other = body(system_id=2, failsafe={"low_battery_percent": 40}, target={"heading_deg": -0.0})
    assert other == body()


def test_a_route_is_compared_by_its_content():
    same, renamed = body(target=route(47.4005, "a.plan")), body(target=route(47.4005, "b.plan"))
    moved = body(target=route(47.4006, "a.plan"))
    assert differing_keys({1: same, 2: renamed, 3: moved}) == {3: ("target.route",)}


def test_both_sides_of_a_tie_are_named():
    named = differing_keys({1: body(), 2: body(flock={"height_m": 20})})
    assert named == {1: ("flock.height_m",), 2: ("flock.height_m",)}


def test_releases_compare_the_keys_that_both_know():
    assert differing_keys({1: body(), 2: body()[:-2], 3: body() + b"later"}) == {}


@given(st.binary(max_size=245))
def test_no_body_blames_two_drones_that_agree(noise):
    assert set(decode_agreement(noise)) <= set(KEYS)
    assert is_asking(noise) in (True, False)
    assert set(differing_keys({1: body(), 2: body(), 3: noise})) <= {3}
