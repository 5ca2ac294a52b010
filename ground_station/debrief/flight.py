"""Plays all of a flight's logs together through the station's own model of the fleet."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

from ground_station.assessment.fleet import ASSESS_S, Fleet
from ground_station.assessment.listener import Listener
from ground_station.assessment.roster import Roster
from ground_station.debrief.clocks import Placed, line_up
from ground_station.debrief.first_hand import FirstHand
from ground_station.debrief.sources import DroneLog, Moment, Sources, StationLog
from ground_station.logs.playback import next_assessment_s
from ground_station.station import StationKeys
from onboard.base.geo import LocalFrame
from onboard.link.frames import FrameReader
from onboard.link.idset import NOBODY, IdSet
from onboard.link.signing import Verifier
from onboard.settings.link import DEFAULT_TYPE
from onboard.survey.camera import geotag


class Arrival(NamedTuple):
    time_s: float
    receiver: int
    """An index into the flight's `logs`, and its fleet's `listeners`."""
    moment: Moment


class Flight:
    def __init__(
        self, sources: Sources, launched: IdSet, extension_type: int | None, keys: StationKeys
    ) -> None:
        """`launched` and `extension_type`, if given, beat what the logs say."""
        self.notes = list(sources.notes)
        self.logs, self.start_unix_s = line_up(sources.logs, self.notes)
        self.duration_s = max(each.until_s for each in self.logs)
        self.stations = [each.log for each in self.logs if isinstance(each.log, StationLog)]
        self.drones = [each.log for each in self.logs if isinstance(each.log, DroneLog)]
        self.launched = launched
        headers = [log.reader.header for log in self.stations if log.reader.header]
        links = [log.settings.link for log in self.drones]
        self._listed = NOBODY.union(*(each.fleet for each in headers)) or NOBODY.union(
            *(link.roster for link in links)
        )
        types = [each.extension_type for each in headers] + [each.extension_type for each in links]
        self._extension_type = extension_type or (types or [DEFAULT_TYPE])[0]
        logged_keys = (log.reader.operator_public for log in self.stations)
        self._operator_public = keys.operator_public or next(filter(None, logged_keys), None)
        self._fleet_key = keys.fleet
        if not keys.fleet and any(link.key_file for link in links):
            self.notes.append(
                "A drone logs frames before it checks them. Give --keys to leave out any that "
                "were sent without the fleet's key"
            )

    def new_fleet(self) -> Fleet:
        roster = Roster(self.launched, "operator") if self.launched else Roster(self._listed, "log")
        if not self.launched:
            roster.launched = roster.launched.union(log.drone for log in self.drones)
        fleet = Fleet(roster, self._extension_type, self._operator_public)
        fleet.listeners += (
            Listener(self._extension_type, self._operator_public) for _ in self.logs[1:]
        )
        for listener in fleet.listeners:
            listener.survey = fleet.survey
        return fleet

    def play(self, fleet: Fleet) -> Iterator[Arrival | None]:
        """Yields each arrival once `fleet` has heard it, and None after each assessment."""
        readers = [
            # The station logs only frames that have passed.
            FrameReader(Verifier(key) if (key := each.log.drone and self._fleet_key) else None, to)
            for each, to in zip(self.logs, (e.dropped for e in fleet.listeners), strict=True)
        ]
        first_hand: dict[int, FirstHand] = {}
        next_s, heard_s = ASSESS_S, 0.0
        for arrival in heapq.merge(*map(_arrivals, range(len(self.logs)), self.logs)):
            time_s, receiver, moment = arrival
            while time_s > next_s:
                fleet.assess(next_s)
                yield None
                next_s = next_assessment_s(next_s, heard_s, time_s)
            heard_s, listener, log = time_s, fleet.listeners[receiver], self.logs[receiver].log
            heard = list(readers[receiver].read(moment.datagrams, moment.unix_s))
            fleet.hear(time_s, moment.unix_s, heard, listener)
            if moment.round and isinstance(log, DroneLog):
                if receiver not in first_hand:
                    first_hand[receiver] = FirstHand(time_s, log.settings, listener)
                first_hand[receiver].read(time_s, *moment.round)
                fleet.own[log.drone] = first_hand[receiver].identity
                inputs, frame = moment.round[0], LocalFrame(log.settings.origin)
                if photo := geotag(frame, inputs.time_s, inputs.unix_s, inputs.vehicle):
                    fleet.survey.add(log.drone, photo)
            yield arrival
        fleet.assess(max(heard_s, fleet.picture.time_s))
        yield None


def _arrivals(receiver: int, placed: Placed) -> Iterator[Arrival]:
    time_s = 0.0
    for moment in placed.log.moments():
        time_s = max(time_s, placed.to_flight(moment.clock_s))
        yield Arrival(time_s, receiver, moment)
