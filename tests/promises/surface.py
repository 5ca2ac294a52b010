"""Describes what programs rely on, as plain data, in whichever release is installed.

`record_*.py` store a release's description, and the tests compare today's with it. So this module
must run on the releases too, and imports only what all have.
"""

import argparse
import contextlib
import dataclasses
import gzip
import importlib
import inspect
import io
import json
import os
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from importlib.metadata import entry_points
from unittest import mock

import numpy as np

import onboard.graph
import onboard.trust
from onboard.link import extension
from onboard.sensing import Measurement, Observer, SensingSettings
from onboard.settings import VehicleSettings
from sitl.scenario import Scenario, load_scenario

try:
    from onboard.link.records import commands as command_codec
    from onboard.link.records import gossip, status
except ImportError:  # Where release 0.1 has them.
    from onboard.link import commands as command_codec
    from onboard.link import gossip, status

(COMMAND,) = entry_points(group="console_scripts", name="crowdvet")
TINY_RUN = ["sybil", "--set", "drones=4", "--set", "duration_s=4", "--set", "attack.start_s=2"]
TINY_RUN += ["--set", "attack.spawners=1", "--set", "attack.ghosts_each=1"]
_STUDIES = {
    "rounds": ["--trials", "20", "--legit", "4", "--hidden", "0", "--spoofed", "4"],
    "table": ["--trials", "2", "--legit", "10"],
    "compare": ["--trials", "1"],
    "theorem": ["--trials", "1"],
    "epsilon": ["--trials", "5", "--epsilon", "0.4", "--legit", "4"],
    "tau-rounds": ["--trials", "2"],
    "tau-success": ["--trials", "2"],
    "boxes": ["--trials", "2"],
    "connectivity": ["--trials", "2"],
    "false-security": [],
    "wmsr": [],
    "convergence": [],
    "flocking": [],
    "sweep": [*TINY_RUN, "--trials", "1"],
}
# These studies have no option that shortens their flights, so their scenario is cut down instead.
_FIXED_FLIGHTS = ("convergence", "flocking")
_SHORT_FLIGHT = ["drones=4", "duration_s=1", "attack.start_s=0.5"]


def crowdvet(*arguments):
    """A command's exit status and standard output."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exit_status = COMMAND.load()([str(argument) for argument in arguments])
    return exit_status, output.getvalue()


def crowdvet_json(*arguments):
    return json.loads(crowdvet(*arguments, "--json")[1])


def plain(value):
    """`value` as JSON holds it. A record keeps its names, and a set is sorted."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    elif dataclasses.is_dataclass(value):
        value = dataclasses.asdict(value)
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, set | frozenset | list | tuple | bytes):
        items = [plain(each) for each in value]
        return sorted(items) if isinstance(value, set | frozenset) else items
    return round(value, 7) + 0.0 if isinstance(value, float) else value


def python_name(name):
    """The parameters of a function, or of a class and each of its public members."""
    module, _, attribute = name.rpartition(".")
    thing = getattr(importlib.import_module(module), attribute)
    if not callable(thing):
        return {"value": thing}
    if not inspect.isclass(thing):
        return {"parameters": _parameters(thing)}
    if issubclass(thing, Exception):
        return {"bases": {base.__name__: True for base in thing.__mro__}}
    if hasattr(thing, "model_fields"):
        return {"fields": {name: repr(field.default) for name, field in thing.model_fields.items()}}
    members = {
        key: {"parameters": _parameters(member)} if inspect.isfunction(member) else {}
        for key, member in inspect.getmembers(thing)
        if (not key.startswith("_") or key in ("__call__", "__iter__"))
        and not hasattr(tuple if issubclass(thing, tuple) else object, key)
    }
    abstract = sorted(getattr(thing, "__abstractmethods__", ()))
    return {"parameters": _parameters(thing), "members": members, "abstract": abstract}


def _parameters(function):
    described = {"required": []}
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        described[each.name] = {} if each.kind is each.KEYWORD_ONLY else {"place": place}
        if each.default is not each.empty:
            described[each.name]["default"] = repr(each.default)
        elif each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            described["required"].append(each.name)
    return described


def library_results():
    """What a program that uses the library gets."""
    trust, graph = onboard.trust, onboard.graph
    real, everyone = np.arange(9) < 6, np.ones((9, 9), bool)
    observations = (np.random.default_rng(0).random((3, 9, 9)) < 0.75) == real
    lies = dict.fromkeys(range(6, 9), ~real)
    trusted = trust.crowd_vetting(observations, everyone, lies)

    observer = Observer(SensingSettings())
    vetter = trust.make_vetter(trust.TrustSettings())
    for time_s in np.arange(40) / 20:
        heard = [Measurement(time_s, "2", score=1.0), Measurement(time_s, "3", score=0.0)]
        scores = observer.observe(time_s, heard, [2, 3], None)
        verdicts = vetter.vet(
            time_s, np.array([2, 3]), scores, lambda ids: (ids[:0], np.zeros((0, 256), np.int8))
        )
    results = {
        "scores": scores,
        "verdicts": verdicts,
        "baseline": trust.baseline(observations, everyone),
        "find_spoofed_robots": trust.find_spoofed_robots(observations, everyone, lies),
        "crowd_vetting": trusted,
        "single_observer_rounds": trust.single_observer_rounds(0.2, 0.01),
        "worst_case_rounds": trust.worst_case_rounds(13, 0.2),
        "convergence_range_m": trust.convergence_range_m(4.5, 0.6),
        "fram": graph.find_resilient_adjacency_matrix(trusted, 0),
        "tau": graph.tau(everyone, real),
        "robustness": graph.robustness(everyone),
        "tolerated_adversaries": graph.tolerated_adversaries(everyone),
        "algebraic_connectivity": graph.algebraic_connectivity(everyone),
        "wmsr_step": graph.wmsr_step(1.0, [0.0, 2.0, 3.0, 90.0], 1),
    }
    return plain(results)


def command(name):
    """A command's arguments, and those of its subcommands."""
    parsers = []

    def keep(parser, *_):
        parsers.append(parser)
        raise SystemExit

    with (
        mock.patch.object(argparse.ArgumentParser, "parse_args", keep),
        contextlib.suppress(SystemExit),
    ):
        COMMAND.load()([name])
    return _arguments(parsers[0])["commands"][name]


def _arguments(parser):
    described = {"required": [], "positionals": {"least": 0, "most": 0}}
    for action in parser._actions:
        choices = dict.fromkeys(action.choices or (), True)
        if isinstance(action, argparse._SubParsersAction):
            described["commands"] = {key: _arguments(sub) for key, sub in action.choices.items()}
        elif not action.option_strings:
            counts = described["positionals"]
            counts["least"] += action.nargs not in ("?", "*")
            counts["most"] += 99 if action.nargs in ("+", "*") else 1
            counts.setdefault("choices", choices)
        for name in action.option_strings:
            # A command that applies a default itself shows none here, and is not checked.
            default = action.default if type(action.default) in (int, float, str) else None
            described[name] = {
                "takes_value": action.nargs != 0,
                "choices": choices,
                "default": default,
            }
            described["required"] += [name] * action.required
    return described


def settings(**others):
    """Each key of a vehicle file, a scenario and `others`, with its default and what it accepts."""
    schemas = {"vehicle": VehicleSettings, "scenario": Scenario} | others
    schemas = {name: model.model_json_schema() for name, model in schemas.items()}
    return {name: _key(schema, schema["$defs"]) for name, schema in schemas.items()}


def _key(schema, definitions):
    described = {}
    for part in [*schema.get("anyOf", ()), *filter(None, [schema.get("items")])]:
        choices = described.get("choices", {})
        described |= _key(part, definitions)
        described.get("choices", {}).update(choices)
    if "$ref" in schema:
        described |= _key(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    if "properties" in schema:
        described |= {name: _key(each, definitions) for name, each in schema["properties"].items()}
        described["required"] = schema.get("required", [])
    elif "default" in schema and "required" not in described:
        described["default"] = schema["default"]
    if "enum" in schema:
        described["choices"] = dict.fromkeys(schema["enum"], True)
    bounds = {"minimum": "least", "exclusiveMinimum": "least", "maximum": "most"}
    bounds |= {"exclusiveMaximum": "most"}
    return described | {name: schema[key] for key, name in bounds.items() if key in schema}


def wire_codes():
    codes = extension.Kind, status.State, status.Trouble, command_codec.Verb, command_codec.Result
    return {kind.__name__: {each.name: each.value for each in kind} for kind in codes}


def _decode_row(body):
    # Neither name is public. Release 0.1 has only the second.
    if hasattr(gossip, "decode_relayed"):
        return gossip.decode_relayed(body)[0]
    return gossip.decode_row(body)


def wire_records(operator_key):
    """For each kind of record, how it is decoded and encoded."""
    public_key = command_codec.public_key_of(operator_key)
    return {
        "report": (gossip.decode_report, gossip.encode_report),
        "row": (_decode_row, gossip.encode_row),
        "status": (status.decode_status, status.encode_status),
        "target": (gossip.decode_sighting, gossip.encode_sighting),
        "command": (
            lambda body: command_codec.decode_command(body, public_key),
            lambda order: command_codec.encode_command(order, operator_key),
        ),
        "ack": (command_codec.decode_ack, command_codec.encode_ack),
    }


def shape(value):
    """JSON's keys, with the type under each. A list's items are merged, and null fits any type."""
    if isinstance(value, dict):
        return {"ID" if key.isdecimal() else key: shape(each) for key, each in value.items()}
    if isinstance(value, list):
        shapes = [shape(each) for each in value if each is not None]
        return {"[]": shapes[0] if shapes else None}
    return {type(None): None, bool: "boolean", str: "text"}.get(type(value), "number")


def _csv_columns(text):
    return {name: place for place, name in enumerate(text.partition("\n")[0].split(","))}


def _sim(folder):
    summary = crowdvet_json("sim", *TINY_RUN, "--out", folder / "run")
    return {
        "json": shape(summary),
        "summary.json": shape(json.loads((folder / "run/summary.json").read_text())),
        "truth.csv": _csv_columns((folder / "run/truth.csv").read_text()),
        "trust.csv": _csv_columns((folder / "run/trust.csv").read_text()),
        "swarm.tlog": crowdvet_json("report", folder / "run/swarm.tlog")["launched_from"],
    }


def _score(folder):
    (folder / "x.csv").write_text("time_s,identity,score\n0,a,1\n")
    return _csv_columns(crowdvet("score", folder / "x.csv", "--csv")[1])


def _check(folder):
    vehicle = {
        "system_id": 1,
        "origin": {"latitude_deg": 47.4, "longitude_deg": 8.5, "altitude_m": 400},
        "autopilot": {"url": f"udpin://127.0.0.1:{_free_port()}"},
        "link": {"listen": f"127.0.0.1:{_free_port()}", "peers": [f"127.0.0.1:{_free_port()}"]},
    }
    (folder / "alone.yaml").write_text(json.dumps(vehicle))
    exit_status, output = crowdvet("check", folder / "alone.yaml", "--timeout", "0", "--json")
    return {"exit status": exit_status, "json": shape(json.loads(output))}


def _replayed_state(folder):
    with _station(folder, "--replay", folder / "swarm.tlog") as url:
        return shape(_until(lambda: (state := _ask(f"{url}/api/state")[1])["trusted"] and state))


def _commands(folder):
    link = "--listen", f"127.0.0.1:{_free_port()}", "--peer", f"127.0.0.1:{_free_port()}"
    options = *link, "--keys", folder, "--fleet", "1", "--log", folder / "ground.tlog"
    with _station(folder, *options) as url:
        port = url.rpartition(":")[2]
        token = json.loads((folder / f"crowdvet/station-{port}.json").read_text())["token"]
        target = {"latitude_deg": 47.398, "longitude_deg": 8.546}
        answers = {
            "without the token": _ask(f"{url}/api/command", {"verb": "hold"}),
            "unknown verb": _ask(f"{url}/api/command", {"verb": "loop"}, token),
            "unanswered": _ask(
                f"{url}/api/command", {"verb": "target", "drones": [1], "target": target}, token
            ),
        }
    return {case: {"status": code, "json": shape(body)} for case, (code, body) in answers.items()}


def _study(name):
    def shortened(scenario, overrides):
        return load_scenario(scenario, [*overrides, *_SHORT_FLIGHT])

    def describe(_):
        load = shortened if name in _FIXED_FLIGHTS else load_scenario
        with mock.patch("sitl.studies.flights.load_scenario", load):
            return shape(crowdvet_json("study", name, *_STUDIES[name], "--workers", "1"))

    return describe


OUTPUTS = {
    "sim": _sim,
    "score": _score,
    "check": _check,
    "plan": lambda _: shape(crowdvet_json("plan", "--drones", "4", "--spawners", "1")),
    "bench": lambda _: shape(crowdvet_json("bench", "--identities", "4", "--rounds", "20")),
    "report": lambda folder: shape(crowdvet_json("report", folder / "swarm.tlog")),
    "replay": lambda folder: shape(
        crowdvet_json("replay", folder / "flight.jsonl.gz", "--keys", folder)
    ),
    "GET /api/state": _replayed_state,
    "POST /api/command": _commands,
} | {f"study {name}": _study(name) for name in _STUDIES}
"""Each takes a folder that holds a release's stored files, and may write there."""


def _feed(folder):
    """What a drone of the stored fleet publishes, once it has heard the other."""
    library = importlib.import_module("crowdvet")
    drones = [library.Vetting(folder / f"built/drone-{i}/vehicle.yaml") for i in (1, 2)]
    sent, unix_s = [b"", b""], time.time()
    for time_s in np.arange(40) / 20:
        for i, drone in enumerate(drones):
            own = library.OwnState(47.397742 + i / 1e4, 8.545594, 508)
            heard = [Measurement(time_s, str(2 - i), score=1.0)]
            clocks = {"time_s": time_s, "unix_s": unix_s + time_s}
            findings, sent[i] = drone.step(own, [sent[1 - i]], heard, **clocks)
    return {"json": shape(json.loads(findings.to_json())), "trusted": len(findings.trusted)}


OUTPUTS_SINCE_0_2 = {"feed": _feed}


def _free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def _station(folder, *options):
    port = _free_port()
    program = f"import sys; from {COMMAND.module} import main; sys.exit(main())"
    arguments = [sys.executable, "-c", program, "ground", "--port", str(port), *map(str, options)]
    environment = os.environ | {"XDG_STATE_HOME": str(folder)}
    with subprocess.Popen(arguments, cwd=folder, env=environment, stdout=subprocess.DEVNULL) as run:
        try:
            url = f"http://127.0.0.1:{port}"
            _until(lambda: run.poll() is not None or _ask(f"{url}/api/state"))
            yield url
        finally:
            run.terminate()


def _until(condition):
    deadline_s = time.monotonic() + 120
    while time.monotonic() < deadline_s:
        with contextlib.suppress(urllib.error.URLError):
            if result := condition():
                return result
        time.sleep(0.1)
    raise TimeoutError("the station did not answer")


def _ask(url, body=None, token=None):
    headers = {"Content-Type": "application/json"}
    headers |= {"Authorization": f"Bearer {token}"} if token else {}
    request = urllib.request.Request(url, body and json.dumps(body).encode(), headers)
    without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with without_proxy.open(request, timeout=60) as response:
            return response.status, json.load(response)
    except urllib.error.HTTPError as error:
        with error:
            return error.code, json.load(error)


def unpack(stored, folder):
    """Puts a release's stored files in `folder`, under the names that it gave them."""
    for name, text in json.loads((stored / "files.json").read_text()).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
        (folder / name).chmod(0o600)
    (folder / "swarm.tlog").write_bytes(gzip.decompress((stored / "swarm.tlog.gz").read_bytes()))
    (folder / "flight.jsonl.gz").write_bytes((stored / "flight.jsonl.gz").read_bytes())
    return folder
