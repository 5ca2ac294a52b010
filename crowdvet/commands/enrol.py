"""`crowdvet enrol`: sign a drone's key, so that nobody else can take its id."""

import argparse
import time
from pathlib import Path

from onboard.errors import InputError
from onboard.host.keys import FILE_NAMES, new_private_key, read_key, read_own_key, write_own_key
from onboard.host.members_file import listed, read_members
from onboard.link.ed25519 import public_key_of
from onboard.link.identity.enrolment import enrol


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "key", type=Path, metavar="FILE", help="the drone's key; a new one is made if there is none"
    )
    add("--id", type=int, required=True, metavar="N", help="the drone's system id")
    add("--keys", type=Path, required=True, metavar="DIR", help="holds operator.key")


def run(args: argparse.Namespace) -> int:
    if not 1 <= args.id <= 255:
        raise InputError(f"--id: expected 1 to 255, got {args.id}")
    operator = read_key(args.keys / FILE_NAMES["operator-private"], "operator-private")
    private = read_own_key(args.key).private if args.key.exists() else new_private_key()
    # The list of members revokes every enrolment that it leaves out, unless that is a later one.
    public = public_key_of(operator)
    version, _ = listed(read_members(args.keys, public), public)
    try:
        write_own_key(args.key, enrol(private, args.id, operator, max(time.time(), version + 1)))
    except OSError as error:
        raise InputError(f"{args.key}: cannot write there: {error.strerror}") from None
    print(f"{args.key}: secret; copy it to system {args.id} alone")
    print("A drone names it in link.own_key_file, and a beacon with --key")
    return 0
