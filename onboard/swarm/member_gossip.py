"""Passes the operator's word on who belongs to the fleet to a neighbour that lacks it."""

from collections import Counter
from collections.abc import Iterable

from onboard.link.cadence import Every
from onboard.link.extension import Kind, record
from onboard.link.identity.members import Form
from onboard.link.records.commands import Command
from onboard.link.telemetry import MalformedError
from onboard.peers.table import PeerTable
from onboard.settings import VehicleSettings

# The most signatures that are checked in one round.
_MOST_CHECKS = 8


class MemberGossip:
    def __init__(self, settings: VehicleSettings, table: PeerTable, dropped: Counter[str]) -> None:
        self._table, self._dropped = table, dropped
        key_s, round_s = settings.link.timing.key_s, 1 / settings.rate_hz
        self._announce = Every(key_s, round_s)
        # A hacked neighbour can pretend to lack everything for ever, so this is all that it gets.
        self._pass_on = Every(key_s / 2, round_s)
        self._owed = 0
        # Each drone begins at another place, so that together they cover the list sooner.
        self._turn = settings.system_id

    def hear(self, records: Iterable[tuple[int, bytes]], commands: Iterable[Command]) -> None:
        table, members, news = self._table, self._table.members, []
        for command in commands:
            members.note(command)
        for sender, body in records:
            if body[:1] != bytes([Form.DIGEST]):
                news += [(sender not in table.trusted, body)] * (body not in members.bodies)
            elif sender in table.trusted and not body.startswith(members.digest):
                self._owed = len(members.bodies)
        for _, body in sorted(news)[:_MOST_CHECKS]:
            try:
                members.learn(body)
                table.revoke()
            except MalformedError as error:
                self._dropped[str(error)] += 1

    def records(self, time_s: float) -> list[bytes]:
        members, bodies = self._table.members, []
        if members.operator_public and self._announce.due(time_s):
            bodies.append(members.digest)
        if self._owed and self._pass_on.due(time_s):
            self._owed, self._turn = self._owed - 1, self._turn + 1
            bodies.append(members.bodies[self._turn % len(members.bodies)])
        return [record(Kind.MEMBERS, body) for body in bodies]
