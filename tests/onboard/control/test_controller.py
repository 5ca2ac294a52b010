import math

import numpy as np
import pytest

from onboard.control.controller import Controller
from onboard.errors import InputError
from onboard.link.records.status import State, Trouble
from tests.fleet import Fleet, Voice


class Scripted(Controller):
    answer = None

    def velocity(self, view):
        return type(self).answer(view)


def flown_by(answer, monkeypatch, count=1):
    monkeypatch.setattr(Scripted, "answer", answer)
    return Fleet(count, flock={"controller": f"{__name__}:Scripted"}).engage()


def test_it_sees_only_trusted_neighbours_and_flies_within_the_limits(monkeypatch):
    views = []
    fleet = flown_by(lambda view: views.append(view) or np.array([50, 0, 0]), monkeypatch, 2)
    ghost = Voice(fleet, 9, score=0.0)
    fleet.run(3, lambda: ghost.say((-30, 0, -15)))
    north_mps, *others = fleet.first.out.setpoint_ned_mps
    assert 4.2 < north_mps <= 4.5
    assert others == pytest.approx([0, 0])
    view = views[-2]
    assert (view.own.id, [body.id for body in view.neighbours]) == (1, [2])
    assert view.neighbours[0].position_ned_m == pytest.approx(fleet.drones[1].position, abs=0.5)
    assert view.target == (254, (0, 0, -15), (0, 0, 0))


def test_separation_overrules_a_law_that_flies_everybody_to_one_point(monkeypatch):
    def converge(view):
        return 0.6 * np.subtract(view.target.position_ned_m, view.own.position_ned_m)

    fleet = flown_by(converge, monkeypatch, 2).run(8)
    assert math.dist(*(drone.position for drone in fleet.drones)) > 2


@pytest.mark.parametrize(
    "answer", [None, (1, 2), (1, 2, 3, 4), "abc", (math.nan, 0, 0), (0, 1j, 0), (10**400, 0, 0)]
)
def test_nonsense_makes_the_drone_hold_and_say_why(answer, monkeypatch):
    fleet = flown_by(lambda _: answer, monkeypatch).run(0.5)
    out = fleet.first.out
    assert (out.state, out.troubles) == (State.HOLDING, Trouble.CONTROLLER_FAULT)
    assert "Scripted" in fleet.first.agent.guidance.controller_fault
    assert fleet.first.speed < 0.01


def test_a_law_that_has_raised_is_not_asked_again(monkeypatch):
    calls = []
    fleet = flown_by(lambda view: calls.append(view) or 1 / 0, monkeypatch).run(1)
    assert (len(calls), fleet.first.out.state) == (1, State.HOLDING)
    assert "ZeroDivisionError" in fleet.first.agent.guidance.controller_fault


@pytest.mark.parametrize(
    ("name", "message"),
    [("nowhere:Law", "PYTHONPATH"), ("math:pi", "subclass"), ("math:Law", "AttributeError")],
)
def test_a_law_that_cannot_be_loaded_is_named(name, message):
    with pytest.raises(InputError, match=f"flock.controller {name}.*{message}"):
        Fleet(flock={"controller": name})
