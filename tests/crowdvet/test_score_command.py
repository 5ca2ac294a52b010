import csv
import re
import tracemalloc

import numpy as np
import pytest

from crowdvet.cli import main
from tests.onboard.sensing.samples import MAC_A, saved

HEADER = "time_s,identity,score\n"


@pytest.fixture
def score(tmp_path, capsys):
    def run(content, *options):
        status = main(["score", str(saved(tmp_path, content)), *options])
        return status, *capsys.readouterr()

    return run


def rows_of(output):
    return list(csv.reader(output.splitlines()))


def test_the_csv_has_a_row_for_each_identity_in_each_round(score):
    content = f"{HEADER}1700000000.1,{MAC_A.upper()},0.9\n1700000000.12,b,0\n1700000000.2,b,0.25\n"
    assert rows_of(score(content, "--csv")[1]) == [
        ["time_s", "identity", "score", "trusted"],
        ["0.00", MAC_A, "0.9", "0"],
        ["0.05", MAC_A, "", "0"],
        ["0.05", "b", "0.0", "0"],
        ["0.10", MAC_A, "", "0"],
        ["0.10", "b", "0.25", "0"],
    ]


def test_a_row_uses_no_later_data(score):
    rng = np.random.default_rng(0)
    lines = [f"{k / 70},{k % 3},{rng.normal(-40 - 5 * (k % 3 > 0), 2):.0f}\n" for k in range(700)]
    whole, part = (
        rows_of(score("time_s,identity,rssi_dbm\n" + "".join(lines[:n]), "--csv")[1])
        for n in (700, 300)
    )
    assert len(part) > 250
    assert part[:-3] == whole[: len(part) - 3]


@pytest.mark.parametrize(("repeats", "correlation"), [(1, 0.0), (5, 0.8)])
def test_epsilon_and_correlation_are_those_of_the_coin(score, repeats, correlation):
    wrong = (np.random.default_rng(0).random((3000 // repeats, 2)) < 0.2).repeat(repeats, 0)
    lines = [
        f"{k / 20},good,{1 - a}\n{k / 20},bad,{b:d}\n" for k, (a, b) in enumerate(wrong.tolist())
    ]
    status, out, _ = score(HEADER + "".join(lines), "--fake", "bad")
    assert status == 0
    assert float(re.search(r"epsilon: (\S+)", out)[1]) == pytest.approx(0.3, abs=0.04)
    for kind in ("honest", "fake"):
        figures = re.search(f"^{kind} .*", out, re.M)[0].split()
        assert float(figures[3]) == pytest.approx(correlation, abs=0.05)


def test_the_table_gives_verdicts_and_skipped_rows_go_to_standard_error(score):
    lines = "".join(f"{k / 20},good,1\n{k / 20},bad,0\n" for k in range(60))
    _, out, err = score(f"{HEADER}{lines}3,bad,oops\n")
    assert [line.split() for line in out.splitlines()[1:]] == [
        ["bad", "60", "0.000", "100.0%", "not", "trusted"],
        ["good", "60", "1.000", "0.0%", "trusted"],
    ]
    assert "records skipped: 1; the first is at line 122" in err


def test_a_long_silence_and_one_wild_time_cost_nothing(score):
    _, out, err = score(f"{HEADER}0,a,1\n5e9,a,1\n0.05,a,1\n1e9,b,1\n", "--csv")
    rows = rows_of(out)
    assert (len(rows), rows[2][:3], rows[-1][:2]) == (
        64,
        ["0.05", "a", "1.0"],
        ["1000000000.00", "b"],
    )
    assert "not used: 1" in err


def test_identities_beyond_the_limit_are_reported(score):
    _, out, err = score(HEADER + "".join(f"0,id{k},1\n" for k in range(300)), "--csv")
    assert len(rows_of(out)) == 256
    assert "not used: 45" in err


@pytest.mark.parametrize(
    ("content", "options", "reason"),
    [
        (HEADER + "0,a,1\n5,a,1\n6,a,1\n0,b,1\n1,b,1\n", [], "sort the records by time"),
        (HEADER + "0,a,1\n", ["--fake", "z"], "--fake z: not in"),
        (HEADER + "0,a,1\n", ["--plot", "scores.docx"], "ends in .png"),
        (HEADER + "0,a,1\n", ["--scorer", "mine.py"], "expected module:Class"),
        (HEADER, ["--csv"], "no usable measurement"),
    ],
)
def test_bad_input_gets_one_message(score, content, options, reason):
    status, out, err = score(content, *options)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert reason in err


def test_the_plot_names_each_identity(score, tmp_path):
    path = tmp_path / "scores.svg"
    assert score(HEADER + "0,first,1\n1,$second_$,0\n", "--plot", str(path))[0] == 0
    assert "first" in path.read_text()
    assert "$second_$" in path.read_text()


def test_memory_does_not_grow_with_the_files_length(tmp_path):
    def peak_bytes(rows):
        path = saved(tmp_path, HEADER + "".join(f"{k / 400:.10f},a,1\n" for k in range(rows)))
        tracemalloc.start()
        assert main(["score", str(path)]) == 0
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    short_bytes = peak_bytes(8000)
    assert peak_bytes(32_000) < short_bytes + 200_000


def test_system_ids_are_listed_by_their_value_and_no_figure_is_minus_zero(score):
    rows = (f"{k / 20},{name},0.5001\n" for k in range(60) for name in (20, 3, 100))
    printed = score(HEADER + "".join(rows), "--fake", "20")[1]
    assert re.findall(r"^\d+", printed, re.M) == ["3", "20", "100"]
    assert "epsilon: 0.000" in printed


def test_a_name_never_becomes_a_formula_and_names_that_look_alike_are_noted(tmp_path, capsys):
    rows = (f"{n / 10},{name},-40\n" for n in range(5) for name in ("=1+1", "ALPHA", "alpha"))
    (tmp_path / "a.csv").write_text("time_s,identity,rssi_dbm\n" + "".join(rows))
    assert main(["score", str(tmp_path / "a.csv"), "--csv"]) == 0
    out, err = capsys.readouterr()
    assert {line.split(",")[1] for line in out.splitlines()[1:]} == {"'=1+1", "ALPHA", "alpha"}
    assert "ALPHA and alpha count as two senders" in err
