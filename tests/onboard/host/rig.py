"""A real `crowdvet fly` process, and a serial cable for it."""

import os
import select
import subprocess
import sys
import threading
import tty
from contextlib import suppress

import yaml

from onboard.flight.vehicle import Mode
from onboard.link.extension import Kind
from onboard.link.frames import FrameReader
from onboard.link.records.readiness import decode_readiness, updated
from sitl.realtime.processes import drain, free_ports, loopback_socket
from sitl.world.true_target import records_in
from tests.fleet import ORIGIN
from tests.waiting import eventually

# On SIGUSR1 the loop's own thread sleeps, while MAVSDK's threads run on.
HANGABLE = """
import signal, sys, time
signal.signal(signal.SIGUSR1, lambda *_: time.sleep(600))
from crowdvet.cli import main
status = main()
assert not {"sitl", "ground_station", "scipy", "networkx", "matplotlib"} & set(sys.modules)
sys.exit(status)
"""


class Flight:
    def __init__(self, vehicle, folder):
        self.vehicle, self.folder, self.process = vehicle, folder, None
        (self.link_port,) = free_ports(1)
        self._station = loopback_socket()
        self._readiness = None

    def configure(self, **sections):
        settings = {
            "system_id": 1,
            "origin": ORIGIN,
            "autopilot": {"url": self.vehicle.url, "pilot": False},
            "link": {
                "listen": f"127.0.0.1:{self.link_port}",
                "peers": [f"127.0.0.1:{self._station.getsockname()[1]}"],
            },
            "trust": {"defence": "none"},
            "flock": {"height_m": 4},
            "fence": {"floor_m": 1},
            "target": {"path": "line"},
            "mission": {"start": "auto", "takeoff": True},
        }
        path = self.folder / "vehicle.yaml"
        path.write_text(yaml.safe_dump(settings | sections))
        return str(path)

    def start(self, *flags, job="fly", **sections):
        with (self.folder / "fly.log").open("w") as log:
            command = [sys.executable, "-c", HANGABLE, job, self.configure(**sections), *flags]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        return self

    @property
    def log(self):
        return (self.folder / "fly.log").read_text()

    def until_logged(self, text):
        eventually(lambda: text in self.log or self.process.poll() is not None, text)
        assert text in self.log
        return self

    def until_moving(self):
        self.until_logged("flocking")
        eventually(lambda: self.vehicle.speed_mps > 1, "flight along the path")
        assert self.vehicle.mode == Mode.OFFBOARD
        return self

    def pass_time(self, duration_s, each_step=lambda: None):
        end_s = self.vehicle.clock_s + duration_s
        eventually(lambda: each_step() or self.vehicle.clock_s > end_s, "the vehicle's clock ran")

    def readiness(self):
        """What a ground station knows by now."""
        datagrams = [datagram for datagram, _ in drain(self._station)]
        for _, kind, body in records_in(FrameReader(), datagrams):
            if kind == Kind.READINESS:
                self._readiness = updated(self._readiness, decode_readiness(body))
        return self._readiness

    def until_told(self, text):
        eventually(lambda: text in str(self.readiness()), f"the station was told of {text}")
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()
            print(self.log)

    def close(self):
        self.kill()
        self._station.close()


class Cable:
    """A pseudo-terminal at `path` that leads to an autopilot's UDP port, until it is closed."""

    def __init__(self, path, port):
        self._path, self._closing = path, threading.Event()
        self._far_end, self._near_end = os.openpty()
        tty.setraw(self._near_end)
        os.set_blocking(self._far_end, False)
        path.symlink_to(os.ttyname(self._near_end))
        self._udp = loopback_socket()
        self._udp.connect(("127.0.0.1", port))
        self._thread = threading.Thread(target=self._carry)
        self._thread.start()

    def _carry(self):
        other_end = {self._far_end: self._udp.fileno(), self._udp.fileno(): self._far_end}
        while not self._closing.is_set():
            for source in select.select(list(other_end), [], [], 0.1)[0]:
                with suppress(OSError):
                    os.write(other_end[source], os.read(source, 2048))

    def close(self):
        self._closing.set()
        self._thread.join()
        self._path.unlink()
        self._udp.close()
        os.close(self._far_end)
        os.close(self._near_end)
