import errno
import gzip
import json
import os
from pathlib import Path

import pytest

from crowdvet.cli import main
from onboard.base.release import VERSION
from onboard.host.flight_log import Header, LogReader
from onboard.host.storage import Storage, last_run_unix_s
from onboard.link.records.commands import Verb, public_key_of
from onboard.sensing.measurement import Measurement
from tests.fleet import FLEET_KEY, OPERATOR_KEY, UNIX_S, Fleet, Voice


def record_flight(folder, duration_s=6, **limits):
    """Three drones, a ghost, garbage and a command. Returns drone 1's log and settings."""
    (folder / "fleet.key").write_text(FLEET_KEY.hex())
    public = public_key_of(OPERATOR_KEY).hex()
    (folder / "operator.pub").write_text(f"crowdvet-operator-public 1 {public}")
    fleet = Fleet(
        3,
        key=FLEET_KEY,
        link={"key_file": folder / "fleet.key"},
        mission={"start": "auto", "operator_key_file": folder / "operator.pub"},
        storage={"folder": folder / "logs", **limits},
    )
    drone, ghost, rounds = fleet.first, Voice(fleet, 9, score=0.0), []
    step = drone.step
    drone.step = lambda time_s: (step(time_s), rounds.append((drone.inputs, drone.out)))

    def interfere():
        ghost.say((1, -3, -15))
        drone.datagrams.append(os.urandom(200))
        drone.measurements.append(Measurement(0, "2", float("nan"), csi=(1.0, 2.0)))

    fleet.run(duration_s, interfere).command(Verb.LAND)
    storage = Storage(folder / "logs", Header(drone.agent.settings, 0.0))
    for inputs, outputs in rounds:
        storage.record(inputs, outputs)
    storage.close()
    return max((folder / "logs").glob("flight-*"), default=None), drone.agent.settings


def replay(capsys, *arguments):
    status = main(["replay", *map(str, arguments), "--json"])
    return status, json.loads(capsys.readouterr().out)


def test_a_log_replays_to_the_same_decisions_and_holds_no_key(tmp_path, capsys):
    log, _ = record_flight(tmp_path)
    status, result = replay(capsys, log)
    assert (status, result["rounds"], result["differing"], result["torn"]) == (0, 124, 0, False)
    assert [state for _, state in result["states"]][-2:] == ["flocking", "landing"]
    assert FLEET_KEY.hex().encode() not in gzip.decompress(log.read_bytes())


def test_a_replay_that_decides_differently_fails(tmp_path, capsys):
    log, _ = record_flight(tmp_path)
    log.write_bytes(gzip.decompress(log.read_bytes()).replace(b'"k_ref":0.6', b'"k_ref":0.7'))
    status, result = replay(capsys, log)
    assert status == 1
    assert result["differing"] > 50


def test_a_torn_log_replays_as_far_as_it_goes(tmp_path, capsys):
    log, _ = record_flight(tmp_path)
    log.write_bytes(log.read_bytes()[:-9000])
    status, result = replay(capsys, log)
    assert (status, result["torn"]) == (0, True)
    assert 60 < result["rounds"] < 124


def test_zeros_that_a_power_loss_leaves_are_not_read_as_rounds(tmp_path):
    log, _ = record_flight(tmp_path, 2)
    whole = log.read_bytes()

    def times_s(content):
        log.write_bytes(content)
        return [inputs.time_s for inputs, _ in LogReader(log)]

    for size in [*range(4096, len(whole), 2731), len(whole)]:
        assert times_s(whole[:size] + bytes(20_000)) == times_s(whole[:size])


def test_a_log_stops_at_its_size_and_old_logs_make_room(tmp_path, capsys):
    for _ in range(4):
        log, _ = record_flight(tmp_path, 12, log_mb=0.13, total_mb=0.2)
        assert log.stat().st_size <= 130_000
    kept = list(log.parent.glob("flight-*"))
    assert "000004" in log.name
    assert 1 < len(kept) < 4
    status, result = replay(capsys, log)
    assert status == 0
    assert 10 < result["rounds"] < 244


def test_a_full_disk_ends_the_log_and_nothing_else(tmp_path, monkeypatch, caplog):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    _, settings = record_flight(tmp_path)
    assert caplog.messages[-1] == "the flight log ends here: No space left on device"
    assert last_run_unix_s(settings) == UNIX_S + 6


def test_an_unusable_folder_is_reported_and_the_flight_goes_on(tmp_path, caplog):
    (tmp_path / "logs").write_text("a file")
    assert record_flight(tmp_path)[0] is None
    assert "flying without a log" in caplog.text


def test_a_log_names_the_release_that_wrote_it(tmp_path):
    assert LogReader(record_flight(tmp_path, 0.1)[0]).header.release == VERSION
    assert LogReader(Path(__file__).parents[2] / "data" / "flight-v1.jsonl").header.release is None


def test_a_version_1_log_opens_whole():
    log = LogReader(Path(__file__).parents[2] / "data" / "flight-v1.jsonl")
    (inputs, decision), *_ = rounds = list(log)
    assert (log.header.settings.system_id, len(rounds), log.torn) == (1, 2, False)
    assert (decision.state, decision.trusted) == ("flocking", [2])
    assert inputs.measurements == [Measurement(2.45, "2", score=1.0)]
    assert inputs.vehicle.fix.altitude_m == 415


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a crowdvet flight log"),
        (b"[" * 5000 + b"\n", "not a crowdvet flight log"),
        (b"[1]\n", "not a crowdvet flight log"),
        (b'{"format":"crowdvet-flight-log","version":2}\n', "needs a newer crowdvet"),
    ],
)
def test_another_file_is_refused(tmp_path, capsys, content, message):
    (tmp_path / "log").write_bytes(content)
    assert main(["replay", str(tmp_path / "log")]) == 2
    assert message in capsys.readouterr().err
