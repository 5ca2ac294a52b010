"""Keeps this drone's command log and clock the same as the flock's, through loss and restarts.

A missed command is taken from a neighbour only if the operator signed it and most trusted
neighbours have it too. So a hacked drone can neither invent one nor bring back an old one.
"""

import math
from collections import Counter

from onboard.flight.situation import Situation
from onboard.link.cadence import Every
from onboard.link.records.commands import Command, Verb
from onboard.link.records.progress import NAMES_PER_RECORD, WRAP, Progress, encode_progress
from onboard.link.records.status import State
from onboard.mission.command_log import LOGGED
from onboard.mission.command_relay import CommandRelay
from onboard.mission.majority import HeardProgress, Majority, name_of
from onboard.mission.operator_clock import CLOCK_ERROR_S
from onboard.mission.orders import FLYING, Orders
from onboard.route.track import Phase
from onboard.settings import VehicleSettings

_STATUSES_PER_PROGRESS = 3
_LIFE_PERIODS = 5
# Commands this new, when a sortie ends, were meant for the next one.
_NEXT_SORTIE_S = 4.0
# By then every drone has noticed the end, and none still vouches for the old commands.
_SETTLED_S = 30.0
_SAME_START_S = 0.05
_OTHER_START_S = 0.5


class CatchUp:
    def __init__(self, settings: VehicleSettings, orders: Orders, dropped: Counter[str]) -> None:
        period_s = _STATUSES_PER_PROGRESS * settings.link.timing.status_s
        self._orders = orders
        self._start_unix_s = settings.target.start_unix_s
        self._peers = Majority(_LIFE_PERIODS * period_s, dropped)
        self._relay = CommandRelay(settings)
        self._every = Every(period_s, 1 / settings.rate_hz)
        self._began_s: float | None = None
        """When the path began, on this process's own clock."""
        self._flocked = self._landed = self._said_flying = False
        self._sortie_ended_s = -math.inf
        self._names_sent = 0

    def listen(self, now: Situation, state: State) -> None:
        """Call this first in every round."""
        if self._peers.hear(now):
            self._learn_the_time(now)
            if now.vehicle.airborne:
                self._learn_the_start()
        self._log_the_start(now)
        if state is State.WAITING and not now.vehicle.airborne:
            self._tidy(now)
        command_log = self._orders.command_log

        def knows_more(peer: HeardProgress) -> bool:
            progress = peer.progress
            return progress.digest != command_log.digest and progress.commands >= len(
                command_log.commands
            )

        behind = not self._flocked and self._peers.most(knows_more)
        self._orders.in_doubt = behind or command_log.course.lacks_route

    def note_flocking(self, now: Situation) -> None:
        self._flocked, self._landed = True, False
        if self._began_s is None:
            self._began_s = now.time_s
            self._log_the_start(now)

    def note_landing(self) -> None:
        self._flocked, self._landed = False, True

    def vouched_for(self, command: Command, now: Situation) -> bool:
        if command.verb not in LOGGED:
            return False
        if not now.vehicle.airborne and now.time_s - self._sortie_ended_s < _SETTLED_S:
            return False
        return self._peers.most(lambda peer: name_of(command) in peer.names)

    def is_listed(self, command: Command) -> bool:
        return any(name_of(command) in peer.names for peer in self._peers.trusted.values())

    def _learn_the_time(self, now: Situation) -> None:
        def lead_s(peer: HeardProgress) -> float | None:
            if peer.progress.clock_ms is None:
                return None
            then_s = now.unix_s - (now.time_s - peer.heard_s)
            return math.remainder(peer.progress.clock_ms / 1000 - then_s, WRAP / 1000)

        ahead_s = self._peers.agreed(lead_s, own=False)
        if ahead_s is not None and abs(ahead_s) <= CLOCK_ERROR_S:
            self._orders.clock.it_is_at_least(now.unix_s + ahead_s)

    def _learn_the_start(self) -> None:
        def began_s(peer: HeardProgress) -> float | None:
            ago_ms = peer.progress.begun_ms
            return None if ago_ms is None else peer.heard_s - ago_ms / 1000

        ours = self._began_s
        theirs = self._peers.agreed(began_s, own=ours is not None)
        if theirs is not None and (ours is None or abs(theirs - ours) > _OTHER_START_S):
            self._began_s = theirs

    def _log_the_start(self, now: Situation) -> None:
        """It moves on the operator's clock whenever we learn more about that clock."""
        if self._start_unix_s is not None:
            self._began_s = now.time_s - (now.unix_s - self._start_unix_s)
        if self._began_s is not None:
            began_s = self._orders.clock.operator_s - (now.time_s - self._began_s)
            logged_s = self._orders.command_log.began_s
            if logged_s is None or abs(began_s - logged_s) > _SAME_START_S:
                self._orders.command_log.begin(began_s)

    def _tidy(self, now: Situation) -> None:
        """On the ground, forget a sortie once the flock has finished it."""
        command_log, operator_s = self._orders.command_log, self._orders.clock.operator_s

        def age_s(command: Command) -> float:
            return operator_s - command.issued_unix_us / 1e6

        def forgotten_by_most(command: Command) -> bool:
            name = name_of(command)
            return age_s(command) > _SETTLED_S and self._peers.most(
                lambda peer: (
                    peer.progress.digest != command_log.digest
                    and peer.has_listed_all
                    and name not in peer.names
                )
            )

        homeward = command_log.flock.stage(operator_s)[0] in (Phase.HOME, Phase.DESCENT)
        if (self._landed or homeward) and not self._peers.most(lambda p: p.progress.flying, 1):
            command_log.drop(lambda each: each.verb is Verb.HOME or age_s(each) > _NEXT_SORTIE_S)
            command_log.begin(None)
            self._began_s = None
            self._landed, self._sortie_ended_s = False, now.time_s
        elif command_log.commands and forgotten_by_most(command_log.commands[0]):
            command_log.drop(forgotten_by_most)

    def records(self, now: Situation, state: State) -> list[bytes]:
        command_log, operator_s = self._orders.command_log, self._orders.clock.operator_s
        needy = {
            drone: peer
            for drone, peer in self._peers.trusted.items()
            if peer.progress.digest != command_log.digest or peer.progress.wants
        }
        records = self._relay.records(now.time_s, operator_s, command_log, needy)
        flying = state in FLYING
        if self._every.due(now.time_s) or flying != self._said_flying:
            self._said_flying = flying
            records.append(encode_progress(self._progress(now, listing=bool(needy))))
        return records

    def _progress(self, now: Situation, *, listing: bool) -> Progress:
        command_log, clock, began_s = self._orders.command_log, self._orders.clock, self._began_s
        course = command_log.course
        return Progress(
            *course.stage(clock.operator_s),
            left_s=math.ceil(course.left_s(clock.operator_s)),
            flying=self._said_flying,
            commands=len(command_log.commands),
            digest=command_log.digest,
            clock_ms=int(clock.operator_s * 1000) if clock.knows_the_time else None,
            begun_ms=None if began_s is None else round((now.time_s - began_s) * 1000),
            wants=command_log.wanted(),
            names=self._next_names() if listing else (),
        )

    def _next_names(self) -> tuple[int, ...]:
        names = [name_of(command) for command in self._orders.command_log.commands]
        start = self._names_sent % max(len(names), 1)
        self._names_sent += NAMES_PER_RECORD
        return tuple((names[start:] + names[:start])[:NAMES_PER_RECORD])
