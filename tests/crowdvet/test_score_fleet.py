import csv
import json
import os
import subprocess
import sys

import numpy as np
import pytest

from crowdvet.cli import main
from onboard.agent import Inputs, Outputs
from onboard.flight.vehicle import VehicleState
from onboard.host.flight_log import Header, header_line, round_line
from onboard.link.records.status import State, Trouble
from onboard.sensing import Measurement
from sitl.scenario import Scenario, load_scenario, vehicle_settings
from sitl.scenario.observations import RssiSettings
from sitl.world.rssi import RssiModel

RECEIVERS = range(1, 7)


@pytest.fixture(scope="module")
def heard():
    """Each drone's measurements. Drone 6 also sends as 20, and varies the power of both."""
    rng = np.random.default_rng(0)
    places = 3 * np.sqrt(np.arange(6) + 0.5) * np.exp(2.4j * np.arange(6))
    positions, model = np.c_[places.real, places.imag, [0] * 6], RssiModel(RssiSettings(), 6, rng)
    ids, radios = np.array([*RECEIVERS, 20]), np.array([0, 1, 2, 3, 4, 5, 5])
    heard = {k: [] for k in RECEIVERS}
    for number in range(140):
        dbm = model.measure(number / 20, positions, radios, ids)
        dbm[5:] += np.rint(rng.normal(0, 5, (2, 1)) + np.array([[0], [9]]))
        for k, row in ((k, row) for k in RECEIVERS for row in range(7) if radios[row] != k - 1):
            level = dbm[row, k - 1].item()
            heard[k].append(Measurement(number / 20, str(ids[row]), level, packet=number * 50))
    return heard


def verdicts(out):
    table = out.split("\n\n")[0].splitlines()[1:]
    return {line.split()[0]: line[line.index("trusted by") :] for line in table}


CAUGHT = {str(k): "trusted by 5 of 5" for k in range(1, 6)} | dict.fromkeys(
    ["6", "20"], "trusted by 0 of 5"
)


def test_a_receiver_column_without_packet_numbers(heard, tmp_path, capsys):
    rows = sorted((m.time_s, k, m.identity, m.rssi_dbm) for k in heard for m in heard[k])
    path = tmp_path / "fleet.csv"
    lines = ["time_s,receiver,identity,rssi_dbm", *(",".join(map(str, row)) for row in rows)]
    path.write_text("\n".join(lines))
    assert main(["score", str(path), "--csv"]) == 0
    rows = list(csv.DictReader(capsys.readouterr().out.splitlines()))
    last = {(r["receiver"], r["identity"]): r["trusted"] for r in rows}
    assert len(last) == 35
    assert all((trusted == "1") == (name not in ("6", "20")) for (_, name), trusted in last.items())


def test_files_with_clocks_of_their_own_are_aligned_by_their_packets(heard, tmp_path, capsys):
    for k in heard:
        lines = [f"{m.time_s + 100 * k},{m.identity},{m.rssi_dbm},{m.packet}\n" for m in heard[k]]
        (tmp_path / f"r{k}.csv").write_text("time_s,identity,rssi_dbm,packet\n" + "".join(lines))
    assert main(["score", *map(str, sorted(tmp_path.iterdir()))]) == 0
    out, err = capsys.readouterr()
    assert verdicts(out) == CAUGHT
    assert "20: " in out.split("\n\n")[1]
    assert "r2.csv: its times were moved by -100.00 s" in err


def test_flight_logs(heard, tmp_path, capsys):
    outputs = Outputs(b"", None, None, State.FLOCKING, None, Trouble(0), frozenset(), frozenset())
    for k in heard:
        lines = [header_line(Header(vehicle_settings(Scenario(), "crowd", k, hacked=False), 0))]
        for number in range(140):
            due = [m for m in heard[k] if m.packet == number * 50]
            inputs = Inputs(number / 20 + k, 1.7e9 + number / 20, VehicleState(), [], due)
            lines.append(round_line(inputs, outputs))
        (tmp_path / f"{k}.jsonl").write_bytes(b"".join(lines))
    assert main(["score", *map(str, sorted(tmp_path.iterdir()))]) == 0
    assert verdicts(capsys.readouterr().out) == CAUGHT


def test_files_that_share_no_time_say_so_and_one_given_twice_is_refused(tmp_path, capsys):
    for name, start_s in ("a", 0), ("b", 500):
        (tmp_path / name).write_text(f"time_s,identity,rssi_dbm\n{start_s},3,-40\n")
    assert main(["score", str(tmp_path / "a"), str(tmp_path / "b")]) == 0
    assert "no two receivers were recording at once" in capsys.readouterr().err
    assert main(["score", str(tmp_path / "a"), str(tmp_path / "a")]) == 2
    assert "given twice" in capsys.readouterr().err


def test_a_slow_recording_says_what_rate_is_needed(tmp_path, capsys):
    path = tmp_path / "slow.csv"
    lines = (f"{4 * k},near,4.9\n{4 * k},far,21\n" for k in range(10))
    path.write_text("time_s,identity,range_m\n" + "".join(lines))
    assert main(["score", str(path)]) == 0
    assert "too low to vet far, near: at most 0.25 a second" in capsys.readouterr().err


def test_a_name_in_any_script_is_printed_in_an_ascii_locale(tmp_path):
    path = tmp_path / "names.csv"
    path.write_text("time_s,identity,rssi_dbm\n0,Ørn,-47\n", encoding="utf-8")
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "crowdvet", "score", path, "--csv"]
    done = subprocess.run(command, env=os.environ | locale, capture_output=True, check=True)
    assert "Ørn" in done.stdout.decode()


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Six honest nodes at 10 Hz, whose patterns differ as widely as they do indoors."""
    rng = np.random.default_rng(1)
    gains = rng.normal(-65, 7, (7, 7))
    rows = [
        f"{k / 10},{i},{r},{k},{gains[i, r] + rng.normal(0, 2):.0f}\n"
        for k in range(110)
        for i in RECEIVERS
        for r in RECEIVERS
        if i != r and rng.random() > 0.1
    ]
    path = tmp_path_factory.mktemp("recording") / "fleet.csv"
    path.write_text("time_s,identity,receiver,packet,rssi_dbm\n" + "".join(rows))
    return str(path)


def test_a_relabelled_ghost_gives_go_and_the_fit_finds_the_radio(recording, tmp_path, capsys):
    fit = tmp_path / "radio.yaml"
    line = ["score", recording, "--relabel", "3", "--verdict", "--json", "--fit", str(fit)]
    assert main(line) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["verdict"], found["reasons"], found["honest_untrusted"]) == ("go", [], 0)
    assert found["attack_began_s"] == pytest.approx(6, abs=0.6)
    assert found["epsilon"] > 0
    scenario = load_scenario(fit)
    assert scenario.radio.loss == pytest.approx(0.1, abs=0.03)
    assert scenario.observations.rician_k_db == pytest.approx(9.7, abs=1)
    assert scenario.observations.asymmetry_db == pytest.approx(10, abs=4)


def test_fakes_that_are_two_radios_give_no_go(recording, capsys):
    assert main(["score", recording, "--fake", "3,4", "--verdict"]) == 1
    assert "- 3 was trusted by receivers 1, 2, 5, 6" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "status", "said"),
    [
        ("", 0, "receiver flat.csv is stuck: the signal never varies"),
        ("--relabel c", 2, "--relabel c: not in"),
        ("--relabel a --ghost-at-s 60", 2, "a sends nothing after that"),
        ("--relabel a --ghost-db nan", 2, "--ghost-db: expected"),
        ("--fit radio.csv", 2, "ends in .yaml"),
        ("--csv --json", 2, "only one"),
    ],
)
def test_a_stuck_receiver_and_bad_options_are_named(options, status, said, tmp_path, capsys):
    path = tmp_path / "flat.csv"
    rows = (f"{k / 20},{name},-50\n" for k in range(40) for name in "ab")
    path.write_text("time_s,identity,rssi_dbm\n" + "".join(rows))
    assert main(["score", str(path), *options.split()]) == status
    assert said in capsys.readouterr().err
