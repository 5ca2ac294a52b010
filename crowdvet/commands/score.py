"""`crowdvet score`: what one receiver makes of the transmitters in a recording."""

import argparse
import csv
import sys
from collections.abc import Collection, Iterator
from pathlib import Path

from onboard.base.addresses import as_mac
from onboard.base.schema import validate
from onboard.errors import InputError
from onboard.sensing.offline import Receiver, Row
from onboard.sensing.readers.decoder import StreamError
from onboard.sensing.recording import Recording
from onboard.sensing.summary import MAX_IDENTITIES, SETTLING_S, Summary, Totals
from onboard.settings.sensing import SensingSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "capture",
        type=Path,
        metavar="CAPTURE",
        help="radiotap pcap or pcapng, WSR or ESP32 CSI, or plain CSV or JSON Lines",
    )
    parser.add_argument("--csv", action="store_true", help="print each identity in each round")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the scores over time")
    parser.add_argument(
        "--fake",
        action="append",
        default=[],
        metavar="ID,ID",
        help="the identities that share a radio, its owner's included: measures ε",
    )
    parser.add_argument(
        "--scorer", action="append", default=[], metavar="MODULE:CLASS", help="add your own scorer"
    )


def run(args: argparse.Namespace) -> int:
    names = (name.strip() for group in args.fake for name in group.split(","))
    fakes = {as_mac(name) or name for name in names if name}
    recording, summary = Recording(args.capture), Summary(fakes)
    receiver = Receiver(validate(SensingSettings, {"scorers": args.scorer}, "--scorer"))
    chart = None
    if args.plot:
        from crowdvet.commands.score_chart import Chart

        chart = Chart(args.plot)

    rows = receiver.rows(recording)
    try:
        for row in _printed(rows) if args.csv else rows:
            summary.add(row)
            if chart:
                chart.add(row)
    except StreamError as error:
        raise InputError(f"{args.capture}: {error}") from None
    if unknown := sorted(fakes - set(summary.identities)):
        found = ", ".join(sorted(summary.identities))
        raise InputError(f"--fake {unknown[0]}: not in {args.capture}, which has {found:.300}")

    if not args.csv:
        print(_identity_table(summary))
    if fakes:
        print(f"\n{_accuracy(summary)}", file=sys.stderr if args.csv else sys.stdout)
    for note in _notes(recording, receiver, summary):
        print(f"crowdvet: {note}", file=sys.stderr)
    if chart:
        chart.save(args.capture.name, fakes)
    return 0


def _printed(rows: Iterator[Row]) -> Iterator[Row]:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    for number, row in enumerate(rows):
        # Not before the first row, so that a file that is refused prints nothing.
        if number == 0:
            writer.writerow(["time_s", "identity", "score", "trusted"])
        score = "" if row.score is None else round(row.score, 4)
        writer.writerow([f"{row.time_s:.2f}", row.identity, score, int(row.trusted)])
        yield row


def _identity_table(summary: Summary) -> str:
    lines = [["identity", "packets", "mean X", f"untrusted after {SETTLING_S:g} s", "last verdict"]]
    for name, totals in sorted(summary.identities.items()):
        verdict = "trusted" if summary.last_rows[name].trusted else "not trusted"
        lines.append([name, str(totals.packets), *_figures(totals), verdict])
    return _table(lines)


def _accuracy(summary: Summary) -> str:
    heads = ["mean X", f"untrusted after {SETTLING_S:g} s", "error correlation", "rounds as one"]
    lines = [["", *heads]]
    for name, totals in ("honest", summary.honest), ("fake", summary.fake):
        correlation = totals.correlation
        # For errors that decay geometrically, this many rounds tell as much as one on its own.
        rounds = None if correlation is None else (1 + correlation) / max(1 - correlation, 1e-9)
        rounds = rounds and min(rounds, totals.scores)
        lines.append([name, *_figures(totals), _text(correlation, ".2f"), _text(rounds, ".1f")])
    return (
        f"{_table(lines)}\n\nmeasured epsilon: {_text(summary.epsilon, '.3f')}\n"
        "The paper's bounds assume independent rounds: multiply theirs by `rounds as one`."
    )


def _figures(totals: Totals) -> list[str]:
    return [_text(totals.mean_score, ".3f"), _text(totals.untrusted_share, ".1%")]


def _text(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)


def _table(lines: Collection[list[str]]) -> str:
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in lines
    )


def _notes(recording: Recording, receiver: Receiver, summary: Summary) -> Iterator[str]:
    if recording.dropped:
        yield f"records skipped: {recording.dropped}; the first is at {recording.first_problem}"
    if receiver.dropped:
        yield (
            f"measurements not used: {receiver.dropped} (a damaged time, unusable CSI, a scorer's "
            "fault, or over 255 identities or 2048 packets at once)"
        )
    if not summary.is_complete:
        yield f"the totals cover only the first {MAX_IDENTITIES} identities"
