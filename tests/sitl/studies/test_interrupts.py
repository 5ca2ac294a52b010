import os
import signal
import subprocess
import sys
import weakref
from contextlib import suppress
from pathlib import Path

import pytest

from crowdvet.cli import main
from sitl.studies import rounds
from tests.waiting import eventually

# Each flight takes far longer than the test waits.
SWEEP = ["study", "sweep", "sybil", "--set=duration_s=3000", "--set=target.path=circle"]
INTERRUPTED = "crowdvet: interrupted\n"
DIED = "crowdvet: a worker died, perhaps for lack of memory; try --workers 1\n"


def a_worker_of(pid, library):
    """One that has got as far as loading `library`."""
    for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        with suppress(FileNotFoundError, ProcessLookupError):
            is_worker = "spawn_main" in Path(f"/proc/{child}/cmdline").read_text()
            if is_worker and library in Path(f"/proc/{child}/maps").read_text():
                return int(child)
    return None


@pytest.mark.parametrize(
    ("workers", "library", "victim", "number", "message"),
    [
        pytest.param(2, "_pickle", "group", signal.SIGINT, INTERRUPTED, id="Ctrl-C at the start"),
        pytest.param(2, "numpy", "group", signal.SIGTERM, INTERRUPTED, id="all terminated"),
        pytest.param(2, "numpy", "parent", signal.SIGTERM, INTERRUPTED, id="terminated"),
        pytest.param(1, "numpy", "parent", signal.SIGINT, INTERRUPTED, id="a lone worker"),
        pytest.param(2, "numpy", "worker", signal.SIGKILL, DIED, id="a worker killed"),
        pytest.param(2, "numpy", "parent", signal.SIGKILL, None, id="killed"),
    ],
)
def test_nothing_is_left_running_however_a_study_ends(workers, library, victim, number, message):
    command = [sys.executable, "-m", "crowdvet", *SWEEP, f"--workers={workers}"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as run:
        try:
            # Some builds of Python have the pickle module built in.
            library = "python" if library in sys.builtin_module_names else library
            worker = eventually(lambda: a_worker_of(run.pid, library), "a worker")
            os.kill({"group": -run.pid, "parent": run.pid, "worker": worker}[victim], number)
            # The workers share this pipe, so it ends only when they all have.
            printed = run.communicate(timeout=60)[1]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)
    assert "Traceback" not in printed
    if message:
        assert (run.returncode, printed) == (1, message)


@pytest.mark.parametrize("line", ["study rounds --workers 1", "plan"])
def test_ctrl_c_ends_it_even_where_python_discards_exceptions(line, monkeypatch, capsys):
    tally, before = rounds.tally, signal.getsignal(signal.SIGINT)

    def signal_in_a_finaliser(*arguments):
        weakref.finalize(set(), signal.raise_signal, signal.SIGINT)
        return tally(*arguments)

    monkeypatch.setattr(rounds, "tally", signal_in_a_finaliser)
    assert main(line.split()) == 1
    assert capsys.readouterr() == ("", INTERRUPTED)
    assert signal.getsignal(signal.SIGINT) is before
