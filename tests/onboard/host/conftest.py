from contextlib import closing

import pytest

from tests.onboard.host.rig import Flight
from tests.vehicles import Px4Vehicle, StandInVehicle, px4_case


def flight_on(vehicle, folder):
    with closing(vehicle), closing(Flight(vehicle, folder)) as flight:
        yield flight


@pytest.fixture(params=[StandInVehicle, px4_case(Px4Vehicle)], ids=["standin", "px4"])
def flight(request, tmp_path):
    yield from flight_on(request.param(tmp_path), tmp_path)


@pytest.fixture
def bench(tmp_path):
    yield from flight_on(StandInVehicle(tmp_path), tmp_path)
