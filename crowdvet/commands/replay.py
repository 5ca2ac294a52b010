"""`crowdvet replay`: run a flight log's inputs through the agent again, and compare decisions."""

import argparse
import json
import math
from pathlib import Path

from onboard.agent import Agent
from onboard.errors import InputError
from onboard.host.flight_log import Decision, LogReader, decision_of
from onboard.host.installation import load_keys
from onboard.host.keys import FILE_NAMES

# Another processor may round the last digits differently.
_SAME_MPS = 1e-6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=Path, metavar="LOG")
    add("--keys", type=Path, metavar="DIR", help="the keys, if not where the drone had them")
    add("--scorers", action="store_true", help="import the plug-in scorers that the log names")
    add("--controller", action="store_true", help="import the controller that the log names")
    add("--rule", action="store_true", help="import the vetting rule that the log names")
    add("--json", action="store_true", help="print the result as JSON")


def _agent_for(log: LogReader, args: argparse.Namespace) -> Agent:
    settings = log.header.settings
    if settings.sensing.scorers and not args.scorers:
        names = ", ".join(settings.sensing.scorers)
        raise InputError(f"{args.log}: replaying it runs {names}; allow that with --scorers")
    if (controller := settings.flock.controller) and not args.controller:
        raise InputError(
            f"{args.log}: replaying it runs {controller}; allow that with --controller"
        )
    if (rule := settings.trust.rule) and not args.rule:
        raise InputError(f"{args.log}: replaying it runs {rule}; allow that with --rule")
    fleet, operator = settings.link.key_file, settings.mission.operator_key_file
    if args.keys:
        fleet = fleet and args.keys / FILE_NAMES["fleet"]
        operator = operator and args.keys / FILE_NAMES["operator-public"]
    try:
        keys = load_keys(fleet, operator)
    except InputError as error:
        raise InputError(f"{error}; name the flight's keys with --keys DIR") from None
    header = log.header
    return Agent(settings, keys, header.last_run_unix_s, header.memory, flies=header.flies)


def _agree(logged: Decision, replayed: Decision) -> bool:
    if logged.setpoint_ned_mps and replayed.setpoint_ned_mps:
        gap_mps = math.dist(logged.setpoint_ned_mps, replayed.setpoint_ned_mps)
        return logged[:-1] == replayed[:-1] and gap_mps < _SAME_MPS
    return logged == replayed


def run(args: argparse.Namespace) -> int:
    log = LogReader(args.log)
    agent = _agent_for(log, args)
    rounds = differing = 0
    start_s, states, first = math.inf, list[tuple[float, str]](), None
    for rounds, (inputs, logged) in enumerate(log, 1):
        start_s = min(start_s, inputs.time_s)
        replayed = decision_of(agent.step(inputs))
        if not states or states[-1][1] != logged.state:
            states.append((round(inputs.time_s - start_s, 2), logged.state))
        if not _agree(logged, replayed):
            differing += 1
            first = first or f"round {rounds}: logged {logged}, replayed {replayed}"
    if args.json:
        result = {"rounds": rounds, "differing": differing, "torn": log.torn, "states": states}
        print(json.dumps(result, indent=2))
    else:
        for time_s, state in states:
            print(f"{time_s:8.2f} s  {state}")
        print(f"{rounds} rounds, {differing} decided differently" + "; torn at the end" * log.torn)
        if first:
            print(f"First difference, {first}")
    return 1 if differing else 0
