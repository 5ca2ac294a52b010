"""`crowdvet score`: what one receiver, or several together, make of the senders in recordings."""

import argparse
import csv
import io
import json
import sys
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from pydantic import Field

from crowdvet.commands.score_inputs import Merged, Source, open_source
from onboard.base.addresses import as_mac
from onboard.base.schema import Section, validate
from onboard.base.spreadsheets import as_text
from onboard.errors import InputError
from onboard.host.whole_files import write_whole
from onboard.sensing.limits import LONGEST_GAP_S, LOWEST_PACKETS_PER_S
from onboard.sensing.measurement import Measurement
from onboard.sensing.offline import Playback, Receiver, Row
from onboard.sensing.offline_fleet import Fleet
from onboard.sensing.readers.decoder import StreamError
from onboard.sensing.recording import parse_columns
from onboard.sensing.summary import MAX_IDENTITIES, SETTLING_S, Summary, Totals
from onboard.sensing.trial import SETTLED_S, Trial, Verdict
from onboard.settings.sensing import SensingSettings
from sitl.radio_fit import LinkSurvey
from sitl.relabel import Attack, relabel
from sitl.studies.options import read_options

_GHOST = "ghost"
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
    parser.add_argument(
        "--relabel",
        metavar="ID",
        help=f"stage an attack: half of this sender's packets get the name {_GHOST}",
    )
    parser.add_argument(
        "--ghost-at-s", default=6, metavar="S", help="when that ghost appears (default: 6)"
    )
    parser.add_argument(
        "--ghost-db",
        default=4,
        metavar="DB",
        help="how much its power varies from packet to packet (default: 4)",
    )
    parser.add_argument("--seed", default=0, help="chooses its packets (default: 0)")
    parser.add_argument(
        "--verdict", action="store_true", help="say go or no-go, and why; no-go exits with 1"
    )
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    parser.add_argument(
        "--fit", type=Path, metavar="FILE", help="write a scenario whose radio is like this one"
    )


class _Staging(Section):
    ghost_at_s: float = Field(ge=0, le=1e6)
    ghost_db: float = Field(ge=0, le=20)
    seed: int = Field(ge=0)


def run(args: argparse.Namespace) -> int:
    fakes = {_name(name) for group in args.fake for name in group.split(",") if name.strip()}
    fakes |= {_name(args.relabel), _GHOST} if args.relabel else set()
    staging = read_options(args, _Staging)
    _check_options(args)
    columns = parse_columns(args.columns)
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
    if args.relabel:
        attack = Attack(jitter_db=staging.ghost_db, start_s=staging.ghost_at_s)
        rng = np.random.default_rng(staging.seed)
        measurements = relabel(measurements, _name(args.relabel), attack, rng, _GHOST)
    first, lone_name = next(measurements), args.captures[0].name
    playback = Fleet(settings) if first.receiver else Receiver(settings)
    summary = Summary(fakes, SETTLED_S if first.receiver else SETTLING_S)
    trial, survey = Trial(fakes), LinkSurvey(fakes)
    rows = playback.rows(_noted(chain([first], measurements), lone_name, trial, survey))
    try:
        for row in _printed(rows) if args.csv else rows:
            summary.add(row)
            if args.verdict and row.identity in summary.identities:
                at = row.receiver or lone_name
                trial.decided(row.time_s, at, row.identity, trusted=row.trusted, doubt=row.doubt)
            if chart:
                chart.add(row)
    except StreamError as error:
        raise InputError(f"{title}: {error}") from None
    _check_names(args, fakes, summary, title)

    verdict = trial.verdict(loss=survey.loss, delays_s=survey.delays_s) if args.verdict else None
    if args.fit:
        _write_scenario(args.fit, survey)
    if args.json:
        print(json.dumps(_as_json(summary, verdict), indent=2))
    else:
        parts = [] if args.csv else [_identity_table(summary)]
        parts += [_accuracy(summary)] if fakes else []
        parts += [_go_or_not(verdict)] if verdict else []
        if parts:
            print(*parts, sep="\n\n", file=sys.stderr if args.csv else sys.stdout)
    faults = [] if verdict else trial.receiver_faults()
    for note in chain(_file_notes(sources, merged, playback), _rate_notes(summary), faults):
        print(f"crowdvet: {note}", file=sys.stderr)
    if chart:
        chart.save(", ".join(path.name for path in args.captures), fakes)
    return 1 if verdict and not verdict.go else 0


def _name(text: str) -> str:
    return as_mac(text.strip()) or unicodedata.normalize("NFC", text.strip())


def _check_options(args: argparse.Namespace) -> None:
    if args.csv and args.json:
        raise InputError("--csv and --json: expected only one of them")
    if args.fit and (args.fit.suffix not in (".yaml", ".yml") or args.fit.is_dir()):
        raise InputError(f"--fit {args.fit}: expected a name that ends in .yaml")
    if args.fit and not args.fit.parent.is_dir():
        raise InputError(f"--fit {args.fit}: there is no folder {args.fit.parent}")


def _check_names(args: argparse.Namespace, fakes: set[str], summary: Summary, title: str) -> None:
    missing = fakes - set(summary.identities)
    if args.relabel and missing == {_GHOST}:
        raise InputError(f"--ghost-at-s {args.ghost_at_s}: {args.relabel} sends nothing after that")
    if unknown := sorted(missing - {_GHOST} or missing):
        flag = "--relabel" if args.relabel and unknown[0] == _name(args.relabel) else "--fake"
        found = ", ".join(sorted(summary.identities))
        raise InputError(f"{flag} {unknown[0]}: not in {title}, which has {found:.300}")


def _noted(
    measurements: Iterable[Measurement], lone_name: str, trial: Trial, survey: LinkSurvey
) -> Iterator[Measurement]:
    """Passes them on, and shows each to the trial and the survey."""
    names: set[str] = set()
    first_s = None
    for each in measurements:
        first_s = each.time_s if first_s is None else first_s
        if len(names) < MAX_IDENTITIES:
            names.add(each.identity)
        if each.identity in names:
            receiver = each.receiver or lone_name
            trial.heard(each.time_s - first_s, receiver, each.identity, each.rssi_dbm)
            survey.add(receiver, each)
        yield each


def _write_scenario(path: Path, survey: LinkSurvey) -> None:
    text = "# A radio like the recorded one. Antennas and path loss keep their defaults.\n"
    try:
        write_whole({path: (text + yaml.safe_dump(survey.scenario(), sort_keys=False)).encode()})
    except OSError as error:
        raise InputError(f"--fit {path}: {error.strerror}") from None


def _go_or_not(verdict: Verdict) -> str:
    if not verdict.go:
        return "\n- ".join(["No-go:", *verdict.reasons])
    return (
        f"Go: every fake was rejected within {_text(verdict.detection_s, '.1f')} s, "
        f"and honest senders were untrusted {_text(verdict.honest_untrusted, '.1%')} of the time."
    )


def _as_json(summary: Summary, verdict: Verdict | None) -> dict[str, Any]:
    identities = {
        name: {
            "packets": totals.packets,
            "mean_score": totals.mean_score,
            "untrusted": totals.untrusted_share,
            "trusted_by": sum(row.trusted for row in summary.last_rows[name].values()),
            "receivers": len(summary.last_rows[name]),
        }
        for name, totals in summary.identities.items()
    }
    return {
        "verdict": verdict and ("go" if verdict.go else "no-go"),
        "reasons": verdict.reasons if verdict else [],
        "detection_s": verdict and verdict.detection_s,
        "honest_untrusted": summary.honest.untrusted_share,
        "attack_began_s": summary.began_s,
        "epsilon": summary.epsilon,
        "identities": identities,
    }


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
    lines = [
        [
            "identity",
            "packets",
            "mean X",
            f"untrusted after {summary.settling_s:g} s",
            "last verdict",
        ]
    ]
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
    heads = [
        "mean X",
        f"untrusted after {summary.settling_s:g} s",
        "error correlation",
        "rounds as one",
    ]
    lines = [["", *heads]]
    for name, totals in ("honest", summary.honest), ("fake", summary.fake):
        correlation = totals.correlation
        # For errors that decay geometrically, this many rounds tell as much as one on its own.
        rounds = None if correlation is None else (1 + correlation) / max(1 - correlation, 1e-9)
        rounds = rounds and min(rounds, totals.scores)
        lines.append([name, *_figures(totals), _text(correlation, ".2f"), _text(rounds, ".1f")])
    began = "" if summary.began_s is None else f"the attack began at {summary.began_s:.1f} s\n"
    return (
        f"{_table(lines)}\n\n{began}measured epsilon: {_text(summary.epsilon, 'z.3f')}\n"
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
