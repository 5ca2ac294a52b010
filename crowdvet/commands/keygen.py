"""`crowdvet keygen`: make the fleet's and the operator's keys."""

import argparse
from pathlib import Path

from onboard.host.keys import generate_keys

_WHERE = {
    "fleet": "secret; copy it to every drone and the ground station",
    "operator-private": "secret; it stays on the ground station",
    "operator-public": "copy it to every drone",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")


def run(args: argparse.Namespace) -> int:
    for kind, path in generate_keys(args.folder).items():
        print(f"{path}: {_WHERE[kind]}")
    return 0
