"""Real station processes, and real agents flying in real time on a loopback link."""

import json
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from typing import NamedTuple
from urllib.parse import urlsplit

from sitl.realtime.processes import loopback_socket
from sitl.runs.simulation import Simulation
from sitl.scenario import load_scenario

PATIENCE_S = 60


def address_of(opened):
    return f"127.0.0.1:{opened.getsockname()[1]}"


def free_address():
    with loopback_socket() as probe:
        return address_of(probe)


def drain(opened):
    datagrams = []
    with suppress(BlockingIOError):
        while True:
            datagrams.append(opened.recv(2048))
    return datagrams


class Served(NamedTuple):
    process: subprocess.Popen
    page_url: str

    @property
    def port(self):
        return urlsplit(self.page_url).port

    @property
    def token(self):
        return self.page_url.partition("#token=")[2]

    def request(self, path, body=None, **headers):
        """The status, and the answer if it is JSON."""
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_S)) as connection:
            data = body if body is None or isinstance(body, bytes) else json.dumps(body)
            connection.request("GET" if body is None else "POST", path, data, headers)
            response = connection.getresponse()
            is_json = "json" in response.headers["Content-Type"]
            return response.status, json.load(response) if is_json else None

    def state(self):
        return self.request("/api/state")[1]


@contextmanager
def serving(*arguments, **options):
    """Run a `crowdvet` command that serves the page, on a free port."""
    command = [sys.executable, "-m", "crowdvet", *map(str, arguments), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            line = process.stdout.readline()
            assert line.startswith("Page: http://127.0.0.1:")
            yield Served(process, line.split()[1])
        finally:
            process.terminate()


class Flight:
    """A simulated fleet whose link is a UDP socket. It flies from `start` to `close`."""

    def __init__(self, folder, *overrides):
        self._scenario = load_scenario("sybil", ["radio.signed=true", "duration_s=600", *overrides])
        self.simulation = Simulation(self._scenario)
        self._socket = loopback_socket()
        self._station = free_address()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._fly)
        fleet_key, operator_key = self.simulation.fleet_key, self.simulation.operator_key
        (folder / "fleet.key").write_text(fleet_key.hex())
        (folder / "operator.key").write_text(f"crowdvet-operator-private 1 {operator_key.hex()}")
        self.log = folder / "flight.tlog"
        self.station_options = [
            *("ground", "--listen", self._station, "--peer", address_of(self._socket)),
            *("--fleet", f"1-{self._scenario.drones}", "--keys", folder, "--log", self.log),
        ]

    def start(self):
        self.simulation = Simulation(self._scenario, unix_s=time.time())
        self._thread.start()

    def _fly(self):
        station = ("127.0.0.1", int(self._station.rpartition(":")[2]))
        while not self._stop.wait(max(self.simulation.unix_s - time.time(), 0)):
            for datagram in self.simulation.step(drain(self._socket)):
                self._socket.sendto(datagram, station)

    def attack_now(self):
        """For a test that must see the calm first, however long that takes."""
        start_s = self.simulation.time_s + 1
        vars(self._scenario.attack)["start_s"] = self.simulation.world.cast._attack_s = start_s

    def states(self):
        return {output.state for output in self.simulation.outputs}

    def close(self):
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()
        self._socket.close()
