"""`fleet deploy` and `fleet collect`, against OpenSSH's own server on loopback."""

import json
import os
import shutil
import socket
import subprocess
import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from crowdvet.cli import main
from onboard.host.flight_log import Header
from onboard.host.storage import Storage
from tests.fleet import Fleet
from tests.waiting import eventually

SSHD = shutil.which("sshd", path="/usr/sbin:/usr/bin")
LOG = "flight-{}-000001-20260101T000000Z.jsonl.gz"
FLEET = """
site: {latitude_deg: 47.4, longitude_deg: 8.5, altitude_m: 400}
drones: [1, 2, 3]
ssh: drone-{id}
"""


@pytest.fixture
def out(tmp_path):
    (tmp_path / "fleet.yaml").write_text(FLEET)
    assert main(["fleet", "build", f"{tmp_path}/fleet.yaml", f"--out={tmp_path}/built"]) == 0
    return tmp_path / "built"


class Hosts:
    """Each drone is a folder behind one server. One that is off has a port that nobody opens."""

    def __init__(self, folder, port, closed_port):
        self.folder, self._ports = folder, {True: port, False: closed_port}

    def switch_on(self, *ids):
        hosts = (f"Host drone-{i}\n Port {self._ports[i in ids]}\n" for i in (1, 2, 3))
        common = (
            f"Host *\n HostName 127.0.0.1\n IdentityFile {self.folder}/user\n BatchMode yes\n"
            f" IdentityAgent none\n HostKeyAlias drone\n UserKnownHostsFile {self.folder}/known\n"
        )
        (self.folder / "config").write_text("".join(hosts) + common)

    def run(self, capsys, *words):
        capsys.readouterr()
        options = f"--ssh=ssh -F {self.folder}/config", f"--prefix={self.folder}/drone {{id}}"
        status = main(["fleet", *map(str, words), *options, "--json"])
        return status, {each["id"]: each for each in json.loads(capsys.readouterr().out)["drones"]}


@pytest.fixture
def hosts(tmp_path):
    if not SSHD:
        pytest.skip("OpenSSH's server is not installed")
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)
    for name in ("host", "user"):
        subprocess.run(["ssh-keygen", "-qN", "", "-ted25519", "-f", tmp_path / name], check=True)
    (tmp_path / "known").write_text("drone " + (tmp_path / "host.pub").read_text())
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    (tmp_path / "sshd").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {tmp_path}/host\nPidFile none\nStrictModes no\n"
        f"AuthorizedKeysFile {tmp_path}/user.pub\nPasswordAuthentication no\n"
        "KexAlgorithms curve25519-sha256\n"
    )
    log = tmp_path / "sshd.log"
    with (
        subprocess.Popen([SSHD, "-Df", tmp_path / "sshd", "-E", log]) as server,
        socket.socket() as closed,
    ):
        try:
            closed.bind(("127.0.0.1", 0))
            eventually(lambda: log.exists() and "listening" in log.read_text(), "sshd to listen")
            yield Hosts(tmp_path, port, closed.getsockname()[1])
        finally:
            server.terminate()


def results(outcomes):
    return [each["result"] for each in outcomes.values()]


@contextmanager
def flying(root):
    """A service that keeps logging an armed vehicle."""
    drone, landed = Fleet(1).run(0.2).first, threading.Event()
    assert drone.inputs.vehicle.heartbeat.armed

    def log():
        header = Header(drone.agent.settings, 0.0)
        with closing(Storage(root / "var/lib/crowdvet", header)) as storage:
            while not landed.wait(0.1):
                storage.record(drone.inputs._replace(unix_s=time.time()), drone.out)

    (thread := threading.Thread(target=log)).start()
    try:
        yield
    finally:
        landed.set()
        thread.join()


def test_deploy_goes_on_past_a_drone_that_is_off_and_never_updates_an_armed_one(
    out, hosts, fresh_root, tmp_path, capsys
):
    roots = {i: fresh_root(tmp_path / f"drone {i}") for i in (1, 2, 3)}
    left_behind = set(Path("/var/tmp").glob("crowdvet.*"))
    hosts.switch_on(1, 3)
    status, outcomes = hosts.run(capsys, "deploy", out)
    assert (status, results(outcomes)) == (1, ["done", "unreachable", "done"])
    assert "Connection refused" in outcomes[2]["message"]

    hosts.switch_on(1, 2, 3)
    (out / "drone-1/vehicle.yaml").write_text("changed")
    with flying(roots[1]):
        status, outcomes = hosts.run(capsys, "deploy", out, "--drones=1,2", "--disarmed")
    assert (status, results(outcomes)) == (1, ["refused", "done"])
    assert "the drone is armed" in outcomes[1]["message"]
    for i, root in roots.items():
        assert f"system_id: {i}\n" in (root / "etc/crowdvet/vehicle.yaml").read_text()
        own = (out / f"drone-{i}/drone.key").read_bytes()
        assert (root / "etc/crowdvet/drone.key").read_bytes() == own
        assert not list(root.rglob("operator.key"))
    assert set(Path("/var/tmp").glob("crowdvet.*")) == left_behind


def test_collect_fetches_what_is_new_and_loses_no_earlier_copy(out, hosts, tmp_path, capsys):
    logs = {i: tmp_path / f"drone {i}/var/lib/crowdvet" / LOG.format(i) for i in (1, 2, 3)}
    for i, log in logs.items():
        log.parent.mkdir(parents=True)
        log.write_bytes(bytes([i]) * 100_000)
        log.with_name("own.key").write_text("secret")
    collect = "collect", out, "--out", (here := tmp_path / "logs")
    hosts.switch_on(1, 3)
    status, outcomes = hosts.run(capsys, *collect)
    assert (status, results(outcomes)) == (1, ["done", "unreachable", "done"])

    hosts.switch_on(1, 2, 3)
    logs[3].write_bytes(b"tampered")
    status, outcomes = hosts.run(capsys, *collect)
    assert (status, outcomes[1]["message"][:20]) == (0, "1 log, 0 fetched now")
    found = {path.name: path.read_bytes() for path in here.glob("*/*")}
    assert found.pop(f"{LOG.format(3)}.earlier") == b"\3" * 100_000
    assert found == {log.name: log.read_bytes() for log in logs.values()}


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--host=pi@one.local", "drones 1 and 2 are both at pi@one.local"),
        ("--host=-oProxyCommand=x{id}", "expected a host"),
        ("--drones=9", "not in this fleet: 9"),
        ("--drones=1", "cannot run ./no-ssh"),
    ],
)
def test_a_mistake_is_refused_before_any_drone_is_reached(option, message, out, capsys):
    assert main(["fleet", "deploy", str(out), "--ssh=./no-ssh", option]) == 2
    assert message in capsys.readouterr().err


def test_sudo_gets_the_password_on_its_input_and_the_folder_arrives_whole(
    out, tmp_path, monkeypatch, capsys
):
    (tools := tmp_path / "bin").mkdir()
    for name, script in {
        "ssh": 'for last; do :; done; exec sh -c "$last"',
        "id": "echo 1000",
        "sudo": 'read -r p; cd "${5%/*}" && sha256sum -c --quiet SHA256SUMS && echo "$1 $p"',
    }.items():
        (tools / name).write_text(f"#!/bin/sh\n{script}\n")
        (tools / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tools}:{os.environ['PATH']}")
    monkeypatch.setattr("crowdvet.commands.fleet.getpass", lambda _: "a 'b' \\$c")
    assert main(["fleet", "deploy", str(out), "--drones=2", "--ask-sudo"]) == 0
    assert "Drone 2: done: -S a 'b' \\$c\n" in capsys.readouterr().out
