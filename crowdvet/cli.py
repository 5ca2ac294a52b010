"""The `crowdvet` command. A subcommand's module is imported only when it is run.

Each such module has `add_arguments(parser)` and `run(args) -> int`.
"""

import argparse
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NamedTuple

from onboard.errors import InputError, RunError


class _Command(NamedTuple):
    module: str
    extra: str
    summary: str


_COMMANDS = {
    "demo": _Command("crowdvet.commands.demo", "all", "watch a Sybil attack on the live page"),
    "fleet": _Command("crowdvet.commands.fleet", "ground", "set up a fleet from one file"),
    "fly": _Command("crowdvet.commands.fly", "", "run the onboard module"),
    "check": _Command("crowdvet.commands.check", "", "run the preflight checks, without flying"),
    "vet": _Command("crowdvet.commands.vet", "", "vet the neighbours, without flying"),
    "keygen": _Command("crowdvet.commands.keygen", "", "make the fleet's and the operator's keys"),
    "enrol": _Command("crowdvet.commands.enrol", "", "sign a drone's key as the owner of its id"),
    "replay": _Command("crowdvet.commands.replay", "", "replay an onboard flight log"),
    "score": _Command("crowdvet.commands.score", "sim", "score the transmitters in a recording"),
    "sim": _Command("crowdvet.commands.sim", "sim", "run a scenario"),
    "ground": _Command("crowdvet.commands.ground", "ground", "run the ground station"),
    "command": _Command("crowdvet.commands.command", "ground", "command the fleet"),
    "beacon": _Command("crowdvet.commands.beacon", "ground", "send a target's position with proof"),
    "report": _Command("crowdvet.commands.report", "ground", "say what went wrong in a flight"),
    "export": _Command("crowdvet.commands.export", "export", "write a flight as CSV or MCAP"),
    "plan": _Command("crowdvet.commands.plan", "study", "size rounds and bandwidth for a fleet"),
    "study": _Command("crowdvet.commands.study", "study", "run a Monte Carlo study"),
    "bench": _Command("crowdvet.commands.bench", "", "measure time and memory per round"),
}
_EXTRA_MODULES = {
    "aiohttp",
    "distributed",
    "matplotlib",
    "mcap",
    "networkx",
    "pynmea2",
    "pyulog",
    "rosbags",
    "xstatic",
    "rich",
    "scipy",
}


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from onboard.base.release import VERSION

        print(f"crowdvet {VERSION}")
        parser.exit()


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="crowdvet", description="Keep a PX4 flock on its target through a Sybil attack."
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, command in _COMMANDS.items():
        subparser = subparsers.add_parser(name, help=command.summary, description=command.summary)
        if argv and argv[0] == name:
            module = importlib.import_module(command.module)
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser.parse_args(argv)


def _fail(message: object, status: int) -> int:
    print(f"crowdvet: {message}", file=sys.stderr)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand. Returns 0 if it ran, 1 if it failed and 2 for bad input."""
    argv = sys.argv[1:] if argv is None else argv
    # The matrices are small: a BLAS thread pool only adds memory and jitter.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # OpenBLAS's AVX-512 kernel for five elements also sums stale memory, and discards that sum.
    warnings.filterwarnings("ignore", "invalid value encountered in (matmul|dot)", RuntimeWarning)
    # A round makes many short-lived objects and no cycles, so collecting often only wastes time.
    gc.set_threshold(10_000)
    try:
        args = _parse(argv)
        return int(args.run(args))
    except InputError as error:
        return _fail(error, 2)
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Keep the interpreter's last flush quiet.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (RunError, OSError) as error:
        return _fail(error, 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 1)
    except ModuleNotFoundError as error:
        missing = (error.name or "").partition(".")[0]
        if missing not in _EXTRA_MODULES:
            raise
        extra = "cluster" if missing == "distributed" else _COMMANDS[argv[0]].extra or "all"
        return _fail(
            f"`{argv[0]}` needs {missing}, which comes with the extra crowdvet[{extra}]. "
            f"Install crowdvet again as you did before, with [{extra}] after its name or path",
            1,
        )
