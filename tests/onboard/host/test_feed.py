import json
import socket
from contextlib import ExitStack, closing
from dataclasses import replace

import pytest

from onboard.errors import RunError
from onboard.host.feed import MAX_READERS, FeedPublisher
from onboard.host.findings import findings_of
from tests.fleet import FRAME, Fleet, Voice


@pytest.fixture(scope="module")
def findings():
    """Drone 1's, with two honest neighbours and a ghost."""
    fleet = Fleet(3)
    ghost = Voice(fleet, 9, score=0.0)
    drone = fleet.run(3, lambda: ghost.say((8.0, 1.0, -15.0))).first
    return findings_of(drone.agent, drone.inputs, drone.out)


@pytest.fixture
def publisher():
    with closing(FeedPublisher(0)) as publisher:
        yield publisher


@pytest.fixture
def connect(publisher):
    with ExitStack() as stack:
        address = ("127.0.0.1", publisher.port)
        yield lambda: stack.enter_context(socket.create_connection(address, timeout=30))


def test_a_line_has_the_keys_of_version_1(findings):
    line = json.loads(findings.to_json())
    place = {"latitude_deg", "longitude_deg", "altitude_m", "position_ned_m", "velocity_ned_mps"}
    verdict = {"trusted", "evidence", "newcomer", "shares_radio", "misplaced", "duplicate"}
    assert (line["format"], line["version"], line["id"]) == ("crowdvet-feed", 1, 1)
    assert line.keys() >= {"time_s", "unix_s", "own", "target", "measured", "neighbours", "graph"}
    assert line["own"].keys() >= place
    assert line["neighbours"][0].keys() >= place | verdict | {"id", "age_s"}


def test_a_line_gives_the_verdicts_the_places_and_the_graph(findings):
    line = json.loads(findings.to_json())
    verdicts = [(each["id"], each["trusted"], each["evidence"] > 0) for each in line["neighbours"]]
    assert verdicts == [(2, True, True), (3, True, True), (9, False, False)]
    assert line["graph"] == {"1": [2, 3], "2": [1, 3], "3": [1, 2]}
    ghost = line["neighbours"][-1]
    assert ghost["position_ned_m"] == pytest.approx([8, 1, -15], abs=0.02)
    degrees = ghost["latitude_deg"], ghost["longitude_deg"], ghost["altitude_m"]
    assert FRAME.to_ned(*degrees) == pytest.approx([8, 1, -15], abs=0.02)
    assert line["own"]["position_ned_m"] == pytest.approx([0, -4, -15], abs=0.1)


def test_a_stalled_reader_misses_whole_rounds_and_holds_nobody_up(publisher, connect, findings):
    stalled, prompt = connect(), connect().makefile()
    crowded = replace(findings, neighbours=findings.neighbours * 40)
    for number in range(60):
        publisher.publish(replace(crowded, time_s=number))
        assert json.loads(prompt.readline())["time_s"] == number
    publisher.close()
    *whole, _torn = stalled.makefile().read().split("\n")
    assert 0 < len([json.loads(line) for line in whole]) < 30


def test_a_round_larger_than_the_buffers_arrives_whole(publisher, connect, findings):
    everyone = tuple(range(1, 255))
    huge = replace(findings, graph=dict.fromkeys(everyone, everyone))
    reader, received = connect(), b""
    while received.count(b"\n") < 2:
        publisher.publish(huge)
        received += reader.recv(1 << 20)
    assert [len(json.loads(line)["graph"]) for line in received.split(b"\n")[:2]] == [254, 254]


def test_a_reader_that_has_gone_makes_room_for_another(publisher, connect, findings):
    readers = [connect() for _ in range(MAX_READERS + 1)]
    publisher.publish(findings)
    publisher.publish(findings)
    assert readers[-1].recv(1) == b""
    readers[0].close()
    publisher.publish(findings)
    latecomer = connect()
    publisher.publish(findings)
    assert latecomer.recv(1) == b"{"


def test_a_port_in_use_is_named(publisher):
    with pytest.raises(RunError, match=f"cannot publish on 127.0.0.1:{publisher.port}"):
        FeedPublisher(publisher.port)
