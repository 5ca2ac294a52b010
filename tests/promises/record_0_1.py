"""Makes the fixtures in `release-0.1/`. They are a record, and are never edited to pass a test.

In a checkout of commit 707bac3, with that release installed:

    PYTHONPATH=. python PATH/TO/tests/promises/record_0_1.py

The keys that it stores are made for the purpose, and protect nothing.
"""

import gzip
import importlib
import json
import tempfile
from pathlib import Path

import surface
from onboard.link.keys import read_key

from onboard import flight_log, yaml_file
from onboard.link import commands, gossip, status
from onboard.settings import VehicleSettings
from sitl.scenario import bundled, load_scenario
from tests import fleet

STORED = Path(__file__).parent / "release-0.1"
COMMANDS = "demo fly check keygen replay score sim ground command report plan study bench"


def save(name, value):
    (STORED / f"{name}.json").write_text(json.dumps(value, indent=1) + "\n")


def public_names():
    for package in ("onboard.trust", "onboard.graph", "onboard.sensing"):
        yield from (f"{package}.{name}" for name in importlib.import_module(package).__all__)
    yield from ("onboard.sensing.recording.Recording", "onboard.sensing.live.open_sources")
    yield from ("onboard.errors.InputError", "onboard.errors.RunError")


def record_flight(folder):
    """Drone 1's log of a signed flight with two honest drones, a ghost and a command."""
    fleet_key = read_key(folder / "fleet.key", "fleet")
    fleet.OPERATOR_KEY = read_key(folder / "operator.key", "operator-private")
    flock = fleet.Fleet(
        3,
        key=fleet_key,
        link={"key_file": "/etc/crowdvet/fleet.key"},
        mission={"operator_key_file": "/etc/crowdvet/operator.pub"},
    )
    ghost, drone = fleet.Voice(flock, 9, score=0.0), flock.first
    lines = [flight_log.header_line(flight_log.Header(drone.agent.settings, 0.0))]
    step = drone.step

    def logged_step(time_s):
        ghost.say((8.0, 0.0, -15.0))
        step(time_s)
        lines.append(flight_log.round_line(drone.inputs, drone.out))

    drone.step = logged_step
    flock.engage().command(commands.Verb.HOLD, private_key=fleet.OPERATOR_KEY)
    (STORED / "flight.jsonl.gz").write_bytes(gzip.compress(b"".join(lines), mtime=0))
    return fleet.OPERATOR_KEY


def wire(operator_key):
    ids, place, issued_us = frozenset({1, 2, 200}), (47.398, -8.546), 1_800_000_000_000_001
    troubles = status.Trouble.BLIND | status.Trouble.DUPLICATE_ID
    examples = {
        "report": gossip.Report(513, ids, ids - {2}, bytes([7, 256 - 7, 3])),
        "row": gossip.Row(7, 513, 0.25, ids),
        "status": status.Status(
            status.State.HOLDING,
            troubles,
            61,
            9,
            place,
            place,
            250.0,
            7.5,
            ids,
            ids - {1},
            ids - {2},
        ),
        "target": gossip.Sighting(*place, 1.5, -2.0, 0.1),
        "command": commands.Command(issued_us, commands.Verb.TARGET, ids, place),
        "ack": commands.Ack(issued_us, commands.Result.OUTSIDE_FENCE),
    }
    records = {}
    for kind, (decode, encode) in surface.wire_records(operator_key).items():
        record = encode(examples[kind])
        records[kind] = {"bytes": record.hex(), "means": surface.plain(decode(record[2:]))}
    return {"codes": surface.wire_codes(), "records": records}


def main(folder):
    STORED.mkdir(exist_ok=True)
    surface.crowdvet("keygen", folder)
    paths = [*sorted(folder.iterdir()), Path("config/vehicle.yaml")]
    paths += sorted(Path("config/scenarios").glob("*.yaml"))
    save("files", {path.name: path.read_text() for path in paths})
    save("wire", wire(record_flight(folder)))
    surface.crowdvet("sim", *surface.TINY_RUN, "--out", folder / "first")
    tlog = (folder / "first/swarm.tlog").read_bytes()
    (STORED / "swarm.tlog.gz").write_bytes(gzip.compress(tlog, mtime=0))
    surface.unpack(STORED, folder)

    save("python", {name: surface.python_name(name) for name in public_names()})
    save("results", surface.library_results())
    save("commands", {name: surface.command(name) for name in COMMANDS.split()})
    save("settings", surface.settings())
    save("outputs", {name: describe(folder) for name, describe in surface.OUTPUTS.items()})
    read = {f"{name}.yaml": load_scenario(name, []) for name in bundled()}
    read["vehicle.yaml"] = yaml_file.load(VehicleSettings, folder / "vehicle.yaml")
    contents = {
        name: each.model_dump(mode="json", exclude_unset=True) for name, each in read.items()
    }
    contents["report"] = surface.crowdvet_json("report", folder / "swarm.tlog")
    contents["replay"] = surface.crowdvet_json(
        "replay", folder / "flight.jsonl.gz", "--keys", folder
    )
    save("contents", contents)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
