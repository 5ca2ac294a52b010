"""The vetting half of a round: hear the swarm, judge each neighbour, and tell the others."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from onboard.base.geo import LocalFrame, Motion
from onboard.graph.fram import Fram
from onboard.link import gossip
from onboard.link.frames import FrameReader
from onboard.link.idset import NOBODY
from onboard.link.signing import Verifier
from onboard.sensing.measurement import Measurement
from onboard.settings import VehicleSettings
from onboard.swarm.inbox import Inbox
from onboard.swarm.neighbours import Neighbours
from onboard.swarm.outbox import Outbox
from onboard.swarm.surroundings import Surroundings
from onboard.swarm.survey import Hearing, Survey, Surveyor
from onboard.swarm.target import Target


class Keys(NamedTuple):
    fleet: bytes | None = None
    operator: bytes | None = None
    """The public half."""

    def __repr__(self) -> str:
        return "Keys(...)"


class Member:
    def __init__(
        self, settings: VehicleSettings, keys: Keys, last_run_unix_s: float, dropped: Counter[str]
    ) -> None:
        self.settings = settings
        own_id, timing = settings.system_id, settings.link.timing
        verifier = Verifier(keys.fleet, last_run_unix_s) if keys.fleet else None
        self.reader = FrameReader(verifier, dropped)
        self.neighbours = Neighbours(own_id, timing.silence_s, dropped)
        self.fram = Fram(own_id, timing.row_life_s, timing.relay_s)
        self.outbox = Outbox(settings, keys.fleet)
        self.survey = Survey(NOBODY, NOBODY, NOBODY, b"", False, NOBODY, NOBODY, ())
        self._target = Target(settings.target, LocalFrame(settings.origin))
        self._inbox = Inbox(settings, keys.operator, self.neighbours, self._target, dropped)
        self._surveyor = Surveyor(settings, self.neighbours)
        self._reports_sent = 0

    def vet(
        self,
        time_s: float,
        unix_s: float,
        own: Motion | None,
        datagrams: Sequence[bytes],
        measurements: Sequence[Measurement],
        *,
        under_way: bool,
    ) -> Surroundings:
        neighbours, trusted = self.neighbours, self.survey.trusted
        received = self.reader.read(datagrams, unix_s, trusted)
        mail = self._inbox.sort(time_s, received, self.outbox.recent, trusted)
        gone = neighbours.expire(time_s)
        hearing = Hearing(measurements, frozenset(neighbours.rivals), mail.records, gone)
        survey = self.survey = self._surveyor.survey(time_s, own, hearing, under_way=under_way)
        reports = neighbours.reports.of(survey.trusted)
        first_hand = [(r.sender, r.sequence, time_s - r.heard_s, r.trusted) for r in reports]
        self.fram.update(time_s, survey.heard, survey.trusted, first_hand, mail.relayed)
        return Surroundings(
            neighbours.tracks,
            neighbours.rivals,
            neighbours.heartbeats,
            survey.heard,
            survey.trusted,
            survey.newcomers,
            reports,
            survey.measured,
            self.settings.system_id in neighbours.clashes_s,
            self._target.locate(time_s, neighbours.sightings(survey.trusted)),
            self._target.body(time_s),
            mail.commands,
            mail.records,
        )

    def gossip(self, time_s: float) -> list[bytes]:
        survey, records = self.survey, []
        if self.outbox.report.due(time_s):
            self._reports_sent += 1
            sequence = self._reports_sent % 65536
            report = gossip.Report(sequence, survey.heard, survey.trusted, survey.levels)
            records.append(gossip.encode_report(report))
            rows = self.fram.rows_to_relay(time_s, self.settings.link.timing.relay_rows)
            records += map(gossip.encode_row, rows)
        if self.outbox.sighting.due(time_s) and (sighting := self._target.sighting(time_s)):
            records.append(gossip.encode_sighting(sighting))
        return [*records, *survey.records]
