"""Runs the examples as their pages say, in an empty folder."""

import csv
import json
import math
import os
import re
import select
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

import crowdvet
from tests.onboard.sensing.samples import on_air, pcap
from tests.waiting import eventually

ROOT = Path(__file__).parents[2]
PAGES = {
    "controller": "formation.py",
    "attacker": "roadblock.py",
    "rule": "tally.py",
    "own-stack": "read_feed.py",
}
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "PYTHONUNBUFFERED": "1",
}


def blocks(page, language):
    text = (ROOT / "docs" / f"{page}.md").read_text()
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.S | re.M)


def summaries(guide, folder, more=""):
    """Saves the guide's example and runs its commands. Returns what each would print as JSON."""
    (folder / PAGES[guide]).write_text(blocks(f"guides/{guide}", "python")[0])
    script = blocks(f"guides/{guide}", "sh")[0]
    script = re.sub(r"crowdvet sim .*", rf"\g<0> {more} --json", script)
    printed = subprocess.check_output(["sh", "-ec", script], cwd=folder, env=ENVIRONMENT, text=True)
    return json.loads("[" + printed.replace("\n}\n{", "},{") + "]")


@pytest.mark.parametrize("guide", PAGES)
def test_a_guide_shows_its_example_whole(guide):
    assert blocks(f"guides/{guide}", "python")[0] == (ROOT / "examples" / PAGES[guide]).read_text()


def test_the_controller_flies_a_ring_under_attack(tmp_path):
    (summary,) = summaries("controller", tmp_path, "--set duration_s=14 --set attack.start_s=2")
    assert (summary["ghosts_trusted"], summary["flocking_at_end"]) == (0, 5)
    assert summary["honest_gap_m"] > 2
    with (tmp_path / "ring/truth.csv").open() as file:
        last = {row["id"]: row for row in csv.DictReader(file)}
    places = {k: (float(row["north_m"]), float(row["east_m"])) for k, row in last.items()}
    radii_m = [math.dist(places[k], places["254"]) for k in last if last[k]["role"] == "honest"]
    assert radii_m == pytest.approx([10 * 5 / math.tau] * 5, abs=1)


def test_one_command_compares_the_readers_rule_with_the_stock_one(tmp_path):
    (tmp_path / "tally.py").write_text(blocks("guides/rule", "python")[0])
    short = "--set drones=4 --set duration_s=2 --set attack.start_s=0 --set attack.ghosts_each=2"
    script = f"{blocks('guides/rule', 'sh')[0].strip()} {short} --trials 2 --workers 1 --json"
    printed = subprocess.check_output(["sh", "-ec", script], cwd=tmp_path, env=ENVIRONMENT)
    rows = [row for row in json.loads(printed)["rows"] if row["figure"] == "detection_s"]
    assert [(row["defence"], row["flights"]) for row in rows] == [("crowd", 2), ("tally:Tally", 2)]
    assert rows[1]["difference"] == pytest.approx(rows[1]["mean"] - rows[0]["mean"])


def test_the_attacker_beats_only_the_fleet_that_trusts_everybody(tmp_path):
    trusting, vetting = summaries("attacker", tmp_path, "--set duration_s=8 --set attack.start_s=1")
    assert (trusting["ghosts_trusted"], vetting["ghosts_trusted"]) == (6, 0)
    assert trusting["max_error_m"] > vetting["max_error_m"]


def test_the_librarys_page_prints_what_it_says(capsys):
    for block in blocks("reference/library", "python"):
        exec(block, {})
        assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*  # (.*)", block)


def test_the_scorer_faults_only_the_id_that_is_not_its_radios(tmp_path):
    (tmp_path / "known.py").write_text(blocks("guides/scoring", "python")[0])
    senders = [on_air(2, "02:00:00:00:00:02", -40), on_air(9, "02:00:00:00:00:03", -70)]
    (tmp_path / "flight.pcap").write_bytes(pcap(senders * 200))
    command = ["sh", "-ec", blocks("guides/scoring", "sh")[-1]]
    printed = subprocess.check_output(command, cwd=tmp_path, env=ENVIRONMENT, text=True)
    verdicts = re.findall(r"^(\d+) .*% +(.*)", printed, re.M)
    assert verdicts == [("2", "trusted"), ("9", "not trusted")]


def test_the_missions_guide_flies_its_own_plan(tmp_path):
    (tmp_path / "field.plan").write_text(blocks("guides/missions", "text")[0])
    (tmp_path / "mission.yaml").write_text(blocks("guides/missions", "yaml")[0])
    changes = {"duration_s": 6, "commands": [{"at_s": 2, "verb": "route", "plan": "field.plan"}]}
    assert crowdvet.run_scenario(tmp_path / "mission.yaml", changes)["commands"][0]["accepted"]


class Desk:
    """The guide's drone 1 as a process, with drone 2 and drone 1's radio played by the test."""

    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        self._link = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._link.bind(("127.0.0.1", 0))
        self._link.setblocking(False)
        self.ports = {port: self._free_port() for port in (14540, 14601, 14701, 14750)}
        self.ports[14602] = self._link.getsockname()[1]
        self.save("vehicle.yaml", blocks("guides/own-stack", "yaml")[0])
        self.save("two.yaml", (folder / "vehicle.yaml").read_text().replace("id: 1", "id: 2"))
        self._second = crowdvet.Vetting(folder / "two.yaml")

    @staticmethod
    def _free_port():
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            return probe.getsockname()[1]

    def save(self, name, text):
        """With free ports in place of the page's."""
        text = re.sub(r"\b14\d{3}\b", lambda port: str(self.ports[int(port[0])]), text)
        (self._folder / name).write_text(text)

    def start(self, *command):
        process = subprocess.Popen(
            command, cwd=self._folder, env=ENVIRONMENT, stdout=subprocess.PIPE, bufsize=0
        )
        self._stack.enter_context(process)
        self._stack.callback(process.terminate)
        return process

    def is_publishing(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.ports[14750])) == 0

    def fly_until(self, process, text):
        """Plays drone 2 until `process` has printed `text`."""
        printed, deadline_s = b"", time.monotonic() + 120
        own = crowdvet.OwnState(47.3978, 8.545594, 503.0)
        while text.encode() not in printed:
            assert process.poll() is None, printed
            assert time.monotonic() < deadline_s, printed
            heard = []
            with suppress(BlockingIOError):
                while True:
                    heard.append(self._link.recv(65536))
            _, datagram = self._second.step(own, heard, [])
            score = json.dumps({"time_s": time.monotonic(), "identity": 2, "score": 1})
            self._link.sendto(datagram, ("127.0.0.1", self.ports[14601]))
            self._link.sendto(score.encode(), ("127.0.0.1", self.ports[14701]))
            if select.select([process.stdout], [], [], 0)[0]:
                printed += process.stdout.read(65536)
            time.sleep(0.05)


@pytest.fixture
def desk(tmp_path):
    with ExitStack() as stack:
        yield Desk(tmp_path, stack)


def test_the_feeds_reader_sees_a_neighbour_become_trusted(desk):
    vet, read = (line.split() for line in blocks("guides/own-stack", "sh")[0].splitlines())
    desk.save("read_feed.py", blocks("guides/own-stack", "python")[0])
    publisher = desk.start(*vet, "--port", str(desk.ports[14750]))
    eventually(desk.is_publishing, "the feed")
    reader = desk.start(*read)
    desk.fly_until(reader, "drone 1 trusts [2], and does not trust []")
    publisher.terminate()
    assert reader.wait(timeout=60) == 0


def test_the_python_loop_sees_a_neighbour_become_trusted(desk):
    desk.save("loop.py", blocks("guides/own-stack", "python")[1])
    desk.fly_until(desk.start("python3", "loop.py"), "[2]")
