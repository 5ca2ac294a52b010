"""Runs in QEMU: a built fleet's radio script and `vet` processes, on Linux's own Wi-Fi stack.

Each radio has a network namespace. What happens is written to `seen.json`, for the test to judge.
"""

import ctypes
import json
import os
import socket
import subprocess
import time
from contextlib import contextmanager, suppress
from importlib import import_module
from itertools import pairwise
from pathlib import Path

WORK = Path("/run/work")
DRONES, SLEEPER = (1, 2, 3), 4
FEED_PORT, PROBE_PORT = 14700, 14999
_CLONE_NEWNET = 0x40000000
seen = {}


def note(name, value):
    seen[name] = value
    print(f"{time.monotonic():6.1f} s  {name}: {value}", flush=True)
    (WORK / "seen.json").write_text(json.dumps(seen))


def sh(line):
    return subprocess.run(line, shell=True, check=True, stdout=subprocess.PIPE, text=True).stdout


def enter(path):
    with Path(path).open("rb") as namespace:
        if ctypes.CDLL(None).setns(namespace.fileno(), _CLONE_NEWNET):
            raise OSError(f"cannot enter {path}")


@contextmanager
def on(radio):
    enter(f"/run/netns/radio-{radio}")
    try:
        yield
    finally:
        enter("/proc/1/ns/net")


def until(done, limit_s=60):
    """How long it took, or None."""
    began_s = time.monotonic()
    while not done():
        if time.monotonic() - began_s > limit_s:
            return None
        time.sleep(0.25)
    return round(time.monotonic() - began_s, 1)


def plug_in(radio):
    with on(radio):
        sh(f"iw phy#{radio - 1} interface add wlan1 type managed")


def is_set_up(radio):
    with on(radio):
        return all(each in sh("iw dev") for each in ("mon0", "mesh point"))


def set_power(radio):
    """The simulated radios tell senders apart only by their power."""
    with on(radio):
        sh(f"iw phy#{radio - 1} set txpower fixed {600 * radio - 400}")


def unplug(radio):
    with on(radio):
        sh("iw dev mon0 del && iw dev wlan1 del")


def sleeper_joins(mesh_id):
    with on(SLEEPER):
        sh("iw dev wlan1 set type mp && ip link set wlan1 up")
        sh(f"iw dev wlan1 mesh join {mesh_id} freq 2437 NOHT mesh_power_mode=light")


def sees_a_sleeper():
    with on(2):
        return "SLEEP" in sh("iw dev wlan1 station dump")


def longest_gap_s(for_s):
    """Between the broadcasts that drone 2 sends 20 times a second, as drone 1 gets them."""
    with on(1):
        listener = socket.socket(type=socket.SOCK_DGRAM)
    with on(2):
        sender = socket.socket(type=socket.SOCK_DGRAM)
    with listener, sender:
        listener.bind(("10.77.0.255", PROBE_PORT))
        listener.settimeout(0.01)
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        times_s = [due_s := time.monotonic()]
        while time.monotonic() < times_s[0] + for_s:
            if time.monotonic() >= due_s:
                sender.sendto(b"probe", ("10.77.0.255", PROBE_PORT))
                due_s += 0.05
            with suppress(TimeoutError):
                listener.recv(64)
                times_s.append(time.monotonic())
    return round(max(b - a for a, b in pairwise([*times_s, time.monotonic()])), 2)


def try_network(name, mesh_id, change):
    """Two radios, set up by a changed copy of the script, and a sleeper beside them."""
    for drone in (1, 2):
        folder = WORK / f"built/drone-{drone}"
        (script := Path("/run/changed.sh")).write_text((folder / "crowdvet-radio.sh").read_text())
        (conf := Path("/run/changed.conf")).write_text((folder / "radio.conf").read_text())
        sh(f"sed -i '{change}' {script} {conf}")
        with on(drone):
            sh(f"sh {script} {conf}")
    sleeper_joins(mesh_id)
    until(sees_a_sleeper, 4)
    note(name, longest_gap_s(4.5))
    with on(SLEEPER):
        sh("ip link set wlan1 down")


def start_vetting():
    """The processes are forked, since an import takes long in an emulator."""
    import yaml

    from crowdvet.cli import main
    from onboard.base.geo import Origin
    from sitl.realtime.standin import StandIn

    import_module("crowdvet.commands.vet")
    import_module("onboard.host.autopilot")
    for drone in DRONES:
        if os.fork():
            continue
        enter(f"/run/netns/radio-{drone}")
        path = WORK / f"built/drone-{drone}/vehicle.yaml"
        vehicle = yaml.safe_load(path.read_text())
        standin = StandIn(drone, Origin(**vehicle["origin"]), (10.0 * drone, 4.0 * drone**2, 0.0))
        vehicle["autopilot"]["url"] = f"udpout://127.0.0.1:{standin.port}"
        vehicle["storage"]["folder"] = "/run/logs"
        path.write_text(yaml.safe_dump(vehicle))
        os.dup2(os.open(f"/run/drone-{drone}.log", os.O_WRONLY | os.O_CREAT), 2)
        os._exit(main(["vet", str(path), f"--port={FEED_PORT}"]))


def neighbours(drone):
    with (
        on(drone),
        suppress(OSError, ValueError),
        socket.create_connection(("127.0.0.1", FEED_PORT), 2) as feed,
    ):
        return json.loads(feed.makefile().readline())["neighbours"]
    return []


def trusted(drone):
    return {each["id"] for each in neighbours(drone) if each["trusted"] and each["age_s"] < 0.5}


def all_trust_each_other():
    return all(trusted(drone) == set(DRONES) - {drone} for drone in DRONES)


def power_after(wait_s):
    time.sleep(wait_s)
    with on(1):
        return float(sh("iw dev wlan1 info | sed -n 's/.*txpower \\(.*\\) dBm/\\1/p'"))


def run():
    for radio in (*DRONES, SLEEPER):
        sh(f"ip netns add radio-{radio} && ip -n radio-{radio} link set lo up")
        sh(f"iw dev wlan{radio - 1} del && iw phy#{radio - 1} set netns name radio-{radio}")
        plug_in(radio)
    sh("sysctl -qw net.core.rmem_max=4194304")
    mesh_id = sh(f"sed -n 's/^MESH_ID=//p' {WORK}/built/drone-1/radio.conf").strip()
    try_network("gap_with_linuxs_beacon_s", mesh_id, "s/beacon-interval 100 dtim-period 1//")
    try_network("gap_in_adhoc_s", mesh_id, "s/^KIND=mesh/KIND=adhoc/")

    for drone in DRONES:
        folder = WORK / f"built/drone-{drone}"
        with on(drone):
            subprocess.Popen(["sh", folder / "crowdvet-radio.sh", "--keep", folder / "radio.conf"])
    until(lambda: all(map(is_set_up, DRONES)))
    (flag := Path("/run/crowdvet/drill")).parent.mkdir()
    flag.touch()
    note("drill_powers", sorted({power_after(0.7) for _ in range(12)}))
    flag.unlink()
    note("power_after_the_drill", power_after(3))
    for drone in DRONES:
        set_power(drone)
    start_vetting()
    note("trust_s", until(all_trust_each_other, 120))

    sleeper_joins(mesh_id)
    note("sleeper_s", until(sees_a_sleeper, 5))
    note("gap_s", longest_gap_s(2.5))
    note("trust_beside_the_sleeper", all_trust_each_other())
    with on(SLEEPER):
        sh("ip link set wlan1 down")

    unplug(3)
    note("missed_s", until(lambda: trusted(1) == {2} and not trusted(3), 10))
    time.sleep(1)
    plug_in(3)
    note("recovery_s", until(all_trust_each_other, 30))


if __name__ == "__main__":
    run()
