"""`crowdvet beacon`: send a target's position to the fleet, with the operator's proof."""

import argparse
import sys
import time
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path

from crowdvet.commands.station_options import add_link_options, link_options
from ground_station.beacon.fixes import MavlinkFixes, NmeaFixes
from ground_station.beacon.ports import Source, UdpSender, open_source
from ground_station.live.settings import StationSettings, load_station
from onboard.errors import InputError
from onboard.host.interrupts import deferred_interrupts
from onboard.host.keys import FILE_NAMES, read_key, read_own_key
from onboard.host.transport import Transport, open_transport
from onboard.link.identity.beacon import BeaconWriter
from onboard.link.identity.enrolment import OwnKey, beacon_key
from onboard.settings.link import LinkSettings

# Faster than this only costs airtime.
_LEAST_PERIOD_S = 0.09


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("station", nargs="?", type=Path, metavar="DIR", help="take link and keys from station.yaml")
    add(
        "--from",
        dest="source",
        required=True,
        metavar="SOURCE",
        help="MAVLink or NMEA positions, on udp://HOST:PORT or serial://DEVICE:BAUD. "
        "Choose one that no drone can reach",
    )
    add("--system", type=int, metavar="N", help="the MAVLink sender (default: the first heard)")
    add("--id", type=int, default=254, metavar="N", help="the drones' target.system_id (254)")
    add(
        "--keys", type=Path, metavar="DIR", help="holds operator.key, and fleet.key if there is one"
    )
    add("--key", type=Path, metavar="FILE", help="a key from `enrol`, in place of operator.key")
    link = parser.add_argument_group("the swarm link")
    add_link_options(link)
    link.add_argument("--extension-type", type=int, metavar="N", help="the drones' type code")


def run(args: argparse.Namespace) -> int:
    if not 1 <= args.id <= 255:
        raise InputError(f"--id: expected 1 to 255, got {args.id}")
    file = load_station(args.station) if args.station else StationSettings()
    link, folder = _link(args, file.link), args.keys or file.keys
    fleet_file = folder / FILE_NAMES["fleet"] if folder else None
    fleet_key = read_key(fleet_file, "fleet") if fleet_file and fleet_file.exists() else None
    writer = BeaconWriter(args.id, fleet_key, _own_key(args, folder), link.extension_type)
    dropped: Counter[str] = Counter()
    with ExitStack() as stack:
        source = stack.enter_context(closing(open_source(args.source, dropped)))
        sender: Transport | UdpSender = (
            open_transport(link) if link.serial else UdpSender(link, dropped)
        )
        stack.callback(sender.close)
        print(f"Waiting for positions on {args.source}", file=sys.stderr, flush=True)
        try:
            _relay(args, source, writer, sender, dropped)
        except KeyboardInterrupt:
            causes = ", ".join(f"{count} {cause}" for cause, count in dropped.items())
            print(f"Stopped. Dropped: {causes or 'nothing'}", file=sys.stderr)
    return 0


def _relay(
    args: argparse.Namespace,
    source: Source,
    writer: BeaconWriter,
    sender: Transport | UdpSender,
    dropped: Counter[str],
) -> None:
    """Nothing is sent but what has just arrived, so the fleet notices a source that stops."""
    readers = MavlinkFixes(args.system, dropped), NmeaFixes(dropped)
    sent_s = None
    with deferred_interrupts() as interrupts:
        while True:
            interrupts.raise_if_received()
            chunk, time_s = source.read(), time.monotonic()
            fixes = [fix for reader in readers for fix in reader.feed(chunk)]
            if not fixes or (sent_s is not None and time_s - sent_s < _LEAST_PERIOD_S):
                continue
            if sent_s is None:
                print(f"Sending the target as system {args.id}", file=sys.stderr, flush=True)
            sent_s = time_s
            sender.send(writer.pack(time_s, time.time(), fixes[-1]._replace(clock_s=time_s)))


def _link(args: argparse.Namespace, from_file: LinkSettings) -> LinkSettings:
    link = link_options(args, from_file)
    if not (link.peers or link.broadcast or link.multicast or link.serial):
        raise InputError("nowhere to send: give DIR, --peer, --broadcast, --multicast or --serial")
    return link


def _own_key(args: argparse.Namespace, folder: Path | None) -> OwnKey:
    if args.key:
        own = read_own_key(args.key)
        if own.enrolment is None:
            raise InputError(f"{args.key}: not enrolled; run `crowdvet enrol` on it")
        return own
    if folder is None:
        raise InputError("no key to prove the target with: give DIR, --keys DIR or --key FILE")
    return beacon_key(
        args.id, read_key(folder / FILE_NAMES["operator-private"], "operator-private")
    )
