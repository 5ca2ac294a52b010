"""Wherever a command waits, it is not carried out late."""

import asyncio
import types

import pytest
from aiohttp.test_utils import TestClient, TestServer

from crowdvet.cli import main
from crowdvet.commands import command
from ground_station.commander import Instruction
from ground_station.lateness import LATE_S, StationClock
from ground_station.live import link
from ground_station.web.access import Access
from ground_station.web.server import Scenery, make_app
from onboard.link.records.commands import Ack, Result, Verb
from onboard.route.plan_file import parse_plan
from tests.ground_station.air import UNIX_S, Bench, camp

PLAN = "QGC WPL 110\n0 1 0 16 0 0 0 0 47 8 400 1\n1 0 3 16 0 0 0 0 47.0005 8 15 1\n"


@pytest.fixture
def bench():
    bench = Bench([1, 2], operator_key=b"k" * 32)
    bench.run(camp([1, 2]), 1)
    return bench


def take_off(bench, suspended_s, polls_since, **keys):
    """Post a Take off to a station that was suspended at 10 s. Returns the status."""
    now_s = [0.0]
    clock = StationClock(lambda: now_s[0])
    now_s[0] = 10.0
    for _ in range(10):
        clock.poll()
    now_s[0] += suspended_s
    for _ in range(polls_since):
        clock.poll()
    source = types.SimpleNamespace(station=bench.station)

    async def post():
        app = make_app(source, "token", "127.0.0.1", Scenery(), clock)
        async with TestClient(TestServer(app), headers={"Authorization": "Bearer token"}) as client:
            body = {"verb": "takeoff", "wait": False, **keys}
            return (await client.post("/api/command", json=body)).status

    return asyncio.run(post())


@pytest.mark.parametrize(
    ("suspended_s", "polls_since", "keys", "status"),
    [
        (30, 0, {}, 409),
        (30, 3, {}, 409),
        (30, 10, {}, 200),
        (1, 0, {}, 200),
        (30, 1000, {"station_clock_s": 10}, 409),
        (30, 0, {"station_clock_s": 39}, 200),
        (0, 0, {"station_clock_s": UNIX_S}, 409),
    ],
)
def test_a_request_that_may_have_waited_is_refused(bench, suspended_s, polls_since, keys, status):
    assert take_off(bench, suspended_s, polls_since, **keys) == status
    assert len(bench.station.commander.orders) == (status == 200)


@pytest.mark.parametrize("suspended_s", [LATE_S + 1, 30])
def test_a_station_that_resumes_sends_nothing_that_was_waiting(bench, suspended_s):
    station = bench.station
    launch = station.command(Verb.TAKEOFF)
    route = station.instruct(Instruction(Verb.ROUTE, route=parse_plan(PLAN, "plan")))
    bench.run([], 0.25)
    station.commander.hear((k, Ack(route.command.issued_unix_us, Result.ACCEPTED)) for k in (1, 2))
    for time_s in (bench.time_s + suspended_s, bench.time_s + suspended_s + 1):
        assert station.step(time_s, UNIX_S + time_s, []).to_send == []
    for order in (launch, route):
        assert order.state()["results"] == {"1": "interrupted", "2": "interrupted"}


@pytest.mark.parametrize(("suspended_s", "frames"), [(0, 1), (LATE_S + 1, 0)])
def test_nor_what_it_had_signed_when_it_was_suspended(bench, monkeypatch, suspended_s, frames):
    sent = []
    radio = types.SimpleNamespace(receive=list, faults={}, send=sent.append)
    recorder = types.SimpleNamespace(alarms=lambda *_: (), write=lambda *_: None)
    monkeypatch.setattr(link, "clock_s", iter([0, suspended_s]).__next__)
    bench.station.command(Verb.TAKEOFF)
    link.Live(bench.station, radio, recorder).poll(0.02)
    assert len(sent) == frames


def test_the_command_line_counts_its_own_wait(monkeypatch):
    bodies = []

    def ask(_station, _path, body, _timeout_s):
        bodies.append(body)
        return {"station_clock_s": 40, "accepted": True, "results": {}}

    monkeypatch.setattr(command, "find_station", lambda _: Access("", ""))
    monkeypatch.setattr(command, "clock_s", iter([0, 30]).__next__)
    monkeypatch.setattr(command, "_ask", ask)
    main(["command", "takeoff"])
    assert bodies[-1] == b'{"verb":"takeoff","station_clock_s":10.0}'
