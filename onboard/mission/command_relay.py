"""Passes the operator's signed commands on to a neighbour that lacks them."""

from collections.abc import Mapping

from onboard.link.cadence import Every
from onboard.link.extension import Kind, record
from onboard.link.records.commands import Command, Verb
from onboard.mission.command_log import CommandLog
from onboard.mission.majority import HeardProgress, name_of
from onboard.mission.operator_clock import CLOCK_ERROR_S, COMMAND_LIFE_S
from onboard.settings import VehicleSettings

# A hacked neighbour can pretend to lack everything for ever, so each has an allowance.
_BURST_RECORDS = 128
_RECORDS_PER_S = 0.05


class CommandRelay:
    def __init__(self, settings: VehicleSettings) -> None:
        self._every = Every(settings.link.timing.status_s, 1 / settings.rate_hz)
        # Each helper begins at another place in the list, so that together they cover it sooner.
        self._turn = settings.system_id
        self._owed_until_s: dict[int, float] = {}

    def records(
        self,
        time_s: float,
        operator_s: float,
        command_log: CommandLog,
        needy: Mapping[int, HeardProgress],
    ) -> list[bytes]:
        if not needy or not self._every.due(time_s):
            return []
        lacking: dict[bytes, int] = {}
        for drone, peer in needy.items():
            if self._owed_until_s.get(drone, time_s) - time_s < _BURST_RECORDS / _RECORDS_PER_S:
                lacking |= {each.signed: drone for each in _lacks(peer, command_log, operator_s)}
        if not lacking:
            return []
        self._turn += 1
        body, drone = list(lacking.items())[self._turn % len(lacking)]
        owed_until_s = max(self._owed_until_s.get(drone, time_s), time_s)
        self._owed_until_s[drone] = owed_until_s + 1 / _RECORDS_PER_S
        return [record(Kind.COMMAND, body)]


def _lacks(peer: HeardProgress, command_log: CommandLog, operator_s: float) -> list[Command]:
    progress = peer.progress
    lacks = list(command_log.parts(*progress.wants)) if progress.wants else []
    if progress.digest != command_log.digest and peer.has_listed_all:
        lacks += (
            command
            for command in command_log.commands
            if name_of(command) not in peer.names
            and (progress.flying or not _could_launch(command, operator_s))
        )
    return lacks


def _could_launch(command: Command, operator_s: float) -> bool:
    """A drone that the station has given up on must not take off at a neighbour's word."""
    sent_s = command.issued_unix_us / 1e6 + (command.sent_after_s or 0.0)
    live = operator_s - sent_s <= COMMAND_LIFE_S + CLOCK_ERROR_S
    return live and command.verb in (Verb.START, Verb.TAKEOFF)
