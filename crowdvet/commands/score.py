"""`crowdvet score`: what one receiver, or several together, make of the senders in recordings."""

import argparse
import csv
import io
import sys
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

from crowdvet.commands.score_inputs import Merged, Source, open_source
from onboard.base.addresses import as_mac
from onboard.base.schema import validate
from onboard.base.spreadsheets import as_text
from onboard.errors import InputError
from onboard.sensing.limits import LONGEST_GAP_S, LOWEST_PACKETS_PER_S
from onboard.sensing.offline import Playback, Receiver, Row
from onboard.sensing.offline_fleet import Fleet
from onboard.sensing.readers.decoder import StreamError
from onboard.sensing.recording import parse_columns
from onboard.sensing.summary import MAX_IDENTITIES, SETTLING_S, Summary, Totals
from onboard.settings.sensing import SensingSettings

# Clocks that differ by less than this are not worth a note.
_NOTABLE_SHIFT_S = 0.1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "captures",
        type=Path,
        nargs="+",
        metavar="CAPTURE",
        help="one from each receiver: a flight log, pcap or pcapng (monitor mode, nexmon CSI), "
        "Wireshark CSV, WSR or ESP32 CSI, or plain CSV or JSON Lines; it may be gzipped",
    )
    parser.add_argument(
        "--columns",
        action="append",
        default=[],
        metavar="NAME=YOURS,...",
        help="your file's names for time_s, identity, range_m and so on",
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
    fakes = {as_mac(name) or unicodedata.normalize("NFC", name) for name in names if name}
    columns, summary = parse_columns(args.columns), Summary(fakes)
    sources = [open_source(path, columns) for path in args.captures]
    settings = validate(SensingSettings, {"scorers": args.scorer}, "--scorer")
    title = ", ".join(map(str, args.captures))
    chart = None
    if args.plot:
        from crowdvet.commands.score_chart import Chart

        chart = Chart(args.plot)
    _print_any_name()

    merged = Merged(sources) if len(sources) > 1 else None
    measurements = iter(merged or sources[0])
    first = next(measurements)
    playback = Fleet(settings) if first.receiver else Receiver(settings)
    rows = playback.rows(chain([first], measurements))
    try:
        for row in _printed(rows) if args.csv else rows:
            summary.add(row)
            if chart:
                chart.add(row)
    except StreamError as error:
        raise InputError(f"{title}: {error}") from None
    if unknown := sorted(fakes - set(summary.identities)):
        found = ", ".join(sorted(summary.identities))
        raise InputError(f"--fake {unknown[0]}: not in {title}, which has {found:.300}")

    if not args.csv:
        print(_identity_table(summary))
    if fakes:
        print(f"\n{_accuracy(summary)}", file=sys.stderr if args.csv else sys.stdout)
    for note in chain(_file_notes(sources, merged, playback), _rate_notes(summary)):
        print(f"crowdvet: {note}", file=sys.stderr)
    if chart:
        chart.save(", ".join(path.name for path in args.captures), fakes)
    return 0


def _print_any_name() -> None:
    """An identity may be in any script. A locale that knows only ASCII is most likely unset."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        is_unset = sys.stdout.encoding.lower() in ("ascii", "ansi_x3.4-1968")
        sys.stdout.reconfigure(encoding="utf-8" if is_unset else None, errors="backslashreplace")


def _printed(rows: Iterator[Row]) -> Iterator[Row]:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    for number, row in enumerate(rows):
        receiver = [as_text(row.receiver)] if row.receiver else []
        # Not before the first row, so that a file that is refused prints nothing.
        if number == 0:
            writer.writerow(
                ["time_s", "identity", "score", "trusted", *["receiver"] * len(receiver)]
            )
        score = "" if row.score is None else round(row.score, 4)
        name = as_text(row.identity)
        writer.writerow([f"{row.time_s:.2f}", name, score, int(row.trusted), *receiver])
        yield row


def _identity_table(summary: Summary) -> str:
    lines = [["identity", "packets", "mean X", f"untrusted after {SETTLING_S:g} s", "last verdict"]]
    reasons = []
    # System ids go by their value, so that 20 does not come before 3.
    for name in sorted(summary.identities, key=lambda n: n.zfill(3) if n.isdigit() else n):
        totals = summary.identities[name]
        last = summary.last_rows[name].values()
        lines.append([name, str(totals.packets), *_figures(totals), _verdict(last)])
        if doubts := Counter(row.doubt for row in last if row.doubt and not row.trusted):
            reasons.append(f"{name}: {doubts.most_common(1)[0][0]}")
    return "\n".join([_table(lines), *([""] if reasons else []), *reasons])


def _verdict(rows: Collection[Row]) -> str:
    trusting = sum(row.trusted for row in rows)
    if len(rows) > 1:
        return f"trusted by {trusting} of {len(rows)}"
    return "trusted" if trusting else "not trusted"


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
        f"{_table(lines)}\n\nmeasured epsilon: {_text(summary.epsilon, 'z.3f')}\n"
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


def _file_notes(
    sources: Sequence[Source], merged: Merged | None, playback: Playback
) -> Iterable[str]:
    for source in sources:
        if source.dropped:
            skipped = f"records skipped: {source.dropped}; the first is at {source.first_problem}"
            yield f"{source.path}: {skipped}" if merged else skipped
    if dropped := playback.dropped + (merged.dropped if merged else 0):
        yield (
            f"measurements not used: {dropped} (a damaged time, unusable CSI, a scorer's "
            "fault, or over 255 identities or 2048 packets at once)"
        )
    if merged and isinstance(playback, Fleet):
        for path, shift_s in merged.shifts_s.items():
            if abs(shift_s) > _NOTABLE_SHIFT_S:
                yield f"{path}: its times were moved by {shift_s:+.2f} s to match the same packets"
        if not playback.together_rounds:
            yield (
                "no two receivers were recording at once, so each was scored alone; "
                "give the files one clock, or a `packet` column"
            )


def _rate_notes(summary: Summary) -> Iterable[str]:
    if not summary.is_complete:
        yield f"the totals cover only the first {MAX_IDENTITIES} identities"
    spellings: dict[str, str] = {}
    for name in sorted(summary.identities):
        first = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold(), name)
        if first != name:
            yield f"{first} and {name} count as two senders; if they are one, spell them alike"
    rates = {
        name: rate
        for name, last in sorted(summary.last_rows.items())
        if (rate := summary.packets_per_s(name)) is not None
        and rate < LOWEST_PACKETS_PER_S
        and not any(row.trusted for row in last.values())
    }
    if rates:
        yield (
            f"the packet rate is too low to vet {', '.join(rates):.200}: at most "
            f"{max(rates.values()):.2g} a second. It takes at least {LOWEST_PACKETS_PER_S:g} a "
            f"second from each sender, and no gap over {LONGEST_GAP_S:g} s"
        )
