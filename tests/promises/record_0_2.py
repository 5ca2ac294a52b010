"""Makes the fixtures in `release-0.2/`. They are a record, and are never edited to pass a test.

In a checkout of commit e5cdcbb, with that release installed:

    PYTHONPATH=. python PATH/TO/tests/promises/record_0_2.py

The keys that it stores are made for the purpose, and protect nothing.
"""

import gzip
import json
import tempfile
from pathlib import Path

import surface

import crowdvet
from crowdvet.cli import _COMMANDS
from ground_station.fleet.file import FleetFile
from ground_station.live.settings import StationSettings
from onboard.host import flight_log
from onboard.host.identity import save_memory
from onboard.host.keys import read_key
from onboard.link.records.commands import Verb
from onboard.settings import VehicleSettings, yaml_file
from sitl.scenario import bundled, load_scenario
from tests import fleet

STORED = Path(__file__).parent / "release-0.2"


def save(name, value):
    (STORED / f"{name}.json").write_text(json.dumps(value, indent=1) + "\n")


def record_flight(folder):
    """Drone 1's log and memory of a flight of three enrolled drones, a ghost and a command."""
    fleet.OPERATOR_KEY = read_key(folder / "operator.key", "operator-private")
    flock = fleet.Fleet(
        3,
        key=read_key(folder / "fleet.key", "fleet"),
        own=fleet.enrolled_key,
        link={"key_file": "/etc/crowdvet/fleet.key"},
        mission={"operator_key_file": "/etc/crowdvet/operator.pub"},
    )
    ghost, drone = fleet.ProvenVoice(flock, 9, fleet.own_key(9), score=0.0), flock.first
    lines = [flight_log.header_line(flight_log.Header(drone.agent.settings, 0.0))]
    step = drone.step

    def logged_step(time_s):
        ghost.say((8.0, 0.0, -15.0))
        step(time_s)
        lines.append(flight_log.round_line(drone.inputs, drone.out))

    drone.step = logged_step
    flock.engage().command(Verb.HOLD, private_key=fleet.OPERATOR_KEY)
    (STORED / "flight.jsonl.gz").write_bytes(gzip.compress(b"".join(lines), mtime=0))
    save_memory(folder, 1, drone.agent.memory(drone.inputs.unix_s))


def main(folder):
    STORED.mkdir(exist_ok=True)
    surface.crowdvet("keygen", folder)
    record_flight(folder)
    surface.crowdvet("fleet", "init", folder / "fleet.yaml", "--drones=2", "--country=CH")
    build = "build", folder / "fleet.yaml", "--out", folder / "built", "--keys", folder
    surface.crowdvet("fleet", *build)
    # The program and its scripts are left out, which a later build simply writes again.
    stored = [p for p in folder.rglob("*.*") if p.suffix not in (".whl", ".sh", ".service")]
    files = {str(path.relative_to(folder)): path.read_text() for path in sorted(stored)}
    examples = [Path("config/vehicle.yaml"), *sorted(Path("config/scenarios").glob("*.yaml"))]
    save("files", files | {path.name: path.read_text() for path in examples})
    surface.crowdvet("sim", *surface.TINY_RUN, "--out", folder / "first")
    tlog = (folder / "first/swarm.tlog").read_bytes()
    (STORED / "swarm.tlog.gz").write_bytes(gzip.compress(tlog, mtime=0))
    surface.unpack(STORED, folder)

    save("wire", {"codes": surface.wire_codes(), "records": {}})
    names = [f"crowdvet.{name}" for name in crowdvet.__all__]
    save("python", {name: surface.python_name(name) for name in names})
    save("results", surface.library_results())
    save("commands", {name: surface.command(name) for name in _COMMANDS})
    save("settings", surface.settings(fleet=FleetFile, station=StationSettings))
    outputs = surface.OUTPUTS | surface.OUTPUTS_SINCE_0_2
    save("outputs", {name: describe(folder) for name, describe in outputs.items()})
    read = {f"{name}.yaml": load_scenario(name, []) for name in bundled()}
    for name, model in (
        ("vehicle.yaml", VehicleSettings),
        ("built/drone-1/vehicle.yaml", VehicleSettings),
        ("fleet.yaml", FleetFile),
        ("built/station/station.yaml", StationSettings),
    ):
        read[name] = yaml_file.load(model, folder / name)
    contents = {
        name: each.model_dump(mode="json", exclude_unset=True) for name, each in read.items()
    }
    contents["report"] = surface.crowdvet_json("report", folder / "swarm.tlog")
    replay = "replay", folder / "flight.jsonl.gz", "--keys", folder
    save("contents", contents | {"replay": surface.crowdvet_json(*replay)})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
