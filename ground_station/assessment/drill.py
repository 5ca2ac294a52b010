"""Judges a drill from what the drones report: go or no-go, and what to mend."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations
from statistics import median, quantiles

from ground_station.assessment.airspace import motions
from ground_station.assessment.orders import Given, OrderLog
from ground_station.assessment.picture import Picture
from ground_station.assessment.record import Fact
from ground_station.ids import name_drones
from onboard.link.extension import Kind
from onboard.link.idset import NOBODY
from onboard.link.records.commands import Result
from onboard.link.records.drill import LEAD_S, DrillOrder, DrillReport, Tally, decode_drill_report
from onboard.link.records.reasons import in_words
from onboard.link.telemetry import MalformedError
from onboard.sensing.trial import Trial, Verdict

# The order takes a while to arrive, so the drones end a drill later than the station would.
_LAST_DRONE_S = 1.0
# After the drill, the host has this long to be trusted again by all who trusted it before.
_RESTORED_S = 10.0
# Nearer than this, two antennas can look like one.
_TOO_CLOSE_M = 2.0
# A ghost that was on the air for less than this share of its time has shown too little.
_ENOUGH_SHARE = 0.5
# More than a drone can measure of one sender between two reports that arrive.
_MOST_NEW_PACKETS = 400


class DrillWatch:
    """One drill, from its order to its verdict."""

    def __init__(self, given: Given, order: DrillOrder) -> None:
        self.given, self.order = given, order
        self.verdict: Verdict | None = None
        self.left_s = order.total_s
        self._issued_s = given.time_s - (given.command.sent_after_s or 0.0)
        self._drones = given.command.recipients
        self._trial = Trial({str(order.host), str(order.ghost)})
        self._reports: dict[int, DrillReport] = {}
        self._round_trips_s: defaultdict[int, list[float]] = defaultdict(list)
        self._ghost_seen_s: list[float] = []
        self._trusted_the_host: set[int] = set()
        self._too_close: list[tuple[str, str, float]] = []

    def watch(self, picture: Picture) -> None:
        """Call it at a steady rate, until there is a verdict."""
        elapsed_s = picture.time_s - self._issued_s
        self.left_s = max(self.order.total_s + _LAST_DRONE_S - elapsed_s, 0.0)
        if elapsed_s <= LEAD_S + self.order.ghost_s:
            self._read_reports(picture)
            self._read_votes(picture, before_the_ghost=elapsed_s < LEAD_S)
            self._too_close = list(self._close_pairs(picture))
        refusal = self.given.acks.get(self.order.host)
        if refusal and refusal.result is not Result.ACCEPTED:
            why = in_words(refusal.reason, refusal.detail)
            self.verdict = Verdict([f"drone {self.order.host} sent no ghost: {why}"], None, None)
        elif not self.left_s:
            doubters = self._trusted_the_host - self._trusting_the_host(picture)
            if not doubters or elapsed_s > self.order.total_s + _RESTORED_S:
                self.verdict = self._judge(frozenset(doubters))

    def _read_reports(self, picture: Picture) -> None:
        for drone in self._drones & picture.identities.keys():
            arrived_s, body = picture.identities[drone].records.get(Kind.DRILL, (0.0, b""))
            with contextlib.suppress(MalformedError):
                report, last = decode_drill_report(body), self._reports.get(drone)
                is_new = last is None or report.elapsed_s > last.elapsed_s
                if is_new and report.issued_unix_us == self.given.command.issued_unix_us:
                    self._reports[drone] = report
                    self._round_trips_s[drone].append(arrived_s - self._issued_s - report.elapsed_s)
                    self._count(picture.time_s, drone, report, last)

    def _count(
        self, time_s: float, drone: int, report: DrillReport, last: DrillReport | None
    ) -> None:
        if drone == self.order.host and report.sends_ghost:
            self._ghost_seen_s.append(time_s)
        for sender in report.tallies.keys() & {*self._drones, self.order.ghost}:
            packets, *extremes_dbm = report.tallies[sender]
            before = last.tallies.get(sender, Tally()).packets if last else 0
            for n in range(before, min(packets, before + _MOST_NEW_PACKETS)):
                self._trial.heard(time_s, str(drone), str(sender), extremes_dbm[n % 2] or None)

    def _read_votes(self, picture: Picture, *, before_the_ghost: bool) -> None:
        time_s = picture.time_s
        if before_the_ghost:
            self._trusted_the_host |= self._trusting_the_host(picture)
        for drone in self._reports.keys() & picture.identities.keys():
            if report := picture.identities[drone].current_report(time_s):
                doubts = picture.claims_of(drone).current_doubts(time_s)
                why = {doubt.identity: doubt.describe() for doubt in doubts}
                for k in report.heard & {*self._drones, self.order.ghost}:
                    trusted = k in report.trusted
                    self._trial.decided(
                        time_s, str(drone), str(k), trusted=trusted, doubt=why.get(k)
                    )

    def _trusting_the_host(self, picture: Picture) -> set[int]:
        return {
            drone
            for drone in self._drones & picture.identities.keys()
            if (report := picture.identities[drone].current_report(picture.time_s))
            and self.order.host in report.trusted
        }

    def _close_pairs(self, picture: Picture) -> Iterator[tuple[str, str, float]]:
        places = {k: m.position_ned_m for k, m in motions(picture).items() if k in self._drones}
        for one, other in combinations(sorted(places), 2):
            if (gap_m := math.dist(places[one], places[other])) < _TOO_CLOSE_M:
                yield str(one), str(other), gap_m

    def _judge(self, doubters: frozenset[int]) -> Verdict:
        host, seen_s = self.order.host, self._ghost_seen_s
        was_staged = bool(seen_s) and seen_s[-1] - seen_s[0] >= _ENOUGH_SHARE * self.order.ghost_s
        faults = []
        if absent := self._drones - self._reports.keys():
            faults.append(
                f"{name_drones(absent).lower()} did not join, so no ghost was sent: "
                "check the link, and that every drone runs release 0.3 or later"
            )
        elif not was_staged:
            faults.append(
                f"drone {host} sent its ghost too briefly or never: it moved off, a drone that "
                "it hears is not in the drill, or it does not hear one that is"
            )
        if doubters:
            faults.append(
                f"{name_drones(doubters).lower()} did not trust drone {host} again after the drill"
            )
        delays_s = {str(k): _one_way_s(each) for k, each in self._round_trips_s.items()}
        return self._trial.verdict(
            loss=self._loss(),
            delays_s=delays_s,
            too_close=self._too_close,
            faults=faults,
            was_staged=was_staged,
        )

    def _loss(self) -> float:
        """On the median link. Drones join at different times, so rates are compared."""
        reports = {k: each for k, each in self._reports.items() if each.sent and each.counted_s}
        shares = [
            tally.packets / report.counted_s * reports[sender].counted_s / reports[sender].sent
            for report in reports.values()
            for sender, tally in report.tallies.items()
            if sender in reports
        ]
        return min(max(1 - median(shares), 0.0), 1.0) if shares else 0.0


def _one_way_s(round_trips_s: list[float]) -> float:
    """How late one report in five is. The order came by its quickest copy."""
    late_s = quantiles(round_trips_s, n=5)[-1] if len(round_trips_s) > 1 else round_trips_s[0]
    return late_s - min(round_trips_s) / 2


def follow_drill(last: DrillWatch | None, orders: OrderLog, picture: Picture) -> DrillWatch | None:
    """The newest drill, brought up to date."""
    given = next((each for each in reversed(orders.given) if each.command.drill), None)
    is_free = last is None or (last.verdict and given is not last.given)
    if given and given.command.drill and is_free:
        last = DrillWatch(given, given.command.drill)
    if last and not last.verdict:
        last.watch(picture)
    return last


def drill_facts(drill: DrillWatch | None) -> Iterator[Fact]:
    if drill and not drill.verdict:
        host, ghost, _ = drill.order
        words = f"Drill: {{ids}} sends the harmless ghost {ghost}, and both should be rejected"
        yield Fact("drill", frozenset([host]), words, "notice")
    elif drill and drill.verdict and not drill.verdict.go:
        yield Fact("drill_failed", NOBODY, f"Drill: no-go: {drill.verdict.reasons[0]}", "warning")
