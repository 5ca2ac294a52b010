"""Real `crowdvet fly` processes, each on a stand-in autopilot, with a sensor that a test sets."""

import json
import sys
import threading
import time
from contextlib import ExitStack, closing

import yaml

from onboard.base.geo import Origin
from onboard.host.keys import generate_keys
from sitl.realtime.processes import Children, free_ports, loopback_socket
from sitl.realtime.standin import StandIn
from tests.ground_station.air import ORIGIN

FIELD = {"latitude_deg": ORIGIN[0], "longitude_deg": ORIGIN[1], "altitude_m": 400}
SPOTS_M = {1: (-3, -3), 2: (-3, 3), 3: (3, -3), 4: (3, 3)}
HEIGHT_M = 6
_SENSOR_S = 0.05


class Airfield:
    def __init__(self, folder):
        self.fake = set()
        """The drones whose signal every other drone's sensor calls fake."""
        self.standins = {k: StandIn(k, Origin(**FIELD), (*SPOTS_M[k], 0)) for k in SPOTS_M}
        self._folder, self._children, self._stop = folder, Children(), threading.Event()
        self._sensor = threading.Thread(target=self._sense)
        ports = iter(free_ports(2 * len(SPOTS_M) + 1))
        self._links = {k: f"127.0.0.1:{next(ports)}" for k in (*SPOTS_M, "station")}
        self._feeds = {k: next(ports) for k in SPOTS_M}
        generate_keys(folder)
        station = {"fleet": list(SPOTS_M), "keys": ".", "logs": ".", "link": self._link("station")}
        (folder / "station.yaml").write_text(yaml.safe_dump(station))

    def _link(self, owner):
        peers = [address for other, address in self._links.items() if other != owner]
        return {"listen": self._links[owner], "peers": peers}

    def switch_on(self):
        self._sensor.start()
        for drone, standin in self.standins.items():
            settings = {
                "system_id": drone,
                "origin": FIELD,
                "autopilot": {"url": f"udpout://127.0.0.1:{standin.port}", "pilot": False},
                "link": self._link(drone) | {"key_file": "fleet.key"},
                "sensing": {"sources": [f"udp://127.0.0.1:{self._feeds[drone]}"]},
                "flock": {"height_m": HEIGHT_M},
                "fence": {"floor_m": 1},
                "failsafe": {"rejected": "continue"},
                "mission": {
                    "start": "operator",
                    "takeoff": True,
                    "operator_key_file": "operator.pub",
                },
            }
            path = self._folder / f"drone-{drone}.yaml"
            path.write_text(yaml.safe_dump(settings))
            # Where it is not allowed to raise the priority, `nice` says so and goes on.
            command = ["nice", "-n", "-10", sys.executable, "-m", "crowdvet", "fly", path]
            self._children.start(command, path.with_suffix(".log"))

    def _sense(self):
        with loopback_socket() as sensor:
            while not self._stop.wait(_SENSOR_S):
                lines = {
                    k: json.dumps(
                        {"time_s": time.time(), "identity": k, "score": int(k not in self.fake)}
                    )
                    for k in SPOTS_M
                }
                for drone, port in self._feeds.items():
                    heard = "".join(f"{line}\n" for k, line in lines.items() if k != drone)
                    sensor.sendto(heard.encode(), ("127.0.0.1", port))

    def position_m(self, drone):
        """The truth, as north, east and down."""
        return self.standins[drone].model.airframe.position_ned_m

    def close(self):
        self._stop.set()
        if self._sensor.is_alive():
            self._sensor.join()
        with ExitStack() as stack:
            for each in (*self.standins.values(), self._children):
                stack.enter_context(closing(each))
        for log in sorted(self._folder.glob("drone-*.log")):
            print(log.name, log.read_text(), sep="\n")
