import pytest
from rich.console import Console

from ground_station.logs.replay import Replay
from ground_station.logs.tlog import TlogReader
from ground_station.source import Control
from ground_station.views.page import page_view
from ground_station.views.terminal import render
from tests.ground_station.air import camp, foreign_log


@pytest.fixture
def open_replay(tmp_path):
    calm, attack = camp([1, 2, 3]), camp([1, 2], [3, 9]) + camp([3, 9], [1, 2])
    (tmp_path / "a.tlog").write_bytes(foreign_log((calm, 12), (attack, 12), (calm, 12)))
    return lambda: Replay(TlogReader(tmp_path / "a.tlog"), frozenset([1, 2, 3]), None)


def play(replay, elapsed_s=0.0, **change):
    replay.control(Control(**change))
    while replay.poll(elapsed_s):
        elapsed_s = 0.0
    return page_view(replay.fleet)


def test_a_moment_looks_the_same_however_it_was_reached(open_replay):
    wandering = open_replay()
    for seek_s in (99, 15, 3, 30, 23, 23, 0):
        assert play(wandering, seek_s=seek_s) == play(open_replay(), seek_s)
    assert play(wandering, seek_s=15)["state"]["rejected"] == [3, 9]


def test_speed_and_pause_govern_the_clock(open_replay):
    replay = open_replay()
    assert play(replay, 1, speed=5)["state"]["time_s"] == 5
    assert play(replay, 1, paused=True)["state"]["time_s"] == 5
    play(replay, 100, paused=False)
    assert replay.controls()["finished"]


def test_the_terminal_view_fits_80_columns(open_replay):
    replay, console = open_replay(), Console(width=80)
    play(replay, seek_s=20)
    with console.capture() as capture:
        console.print(render(replay.fleet))
    lines = capture.get().splitlines()
    assert "1 drone and 1 ghost rejected" in lines[1]
    assert lines[-3].split() == [
        "3",
        "rejected",
        "+0",
        "-2",
        "flocking",
        "offboard",
        "80%",
        "100%",
        "-",
    ]
