"""Scores and vets every neighbour."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from onboard.base.geo import Motion, moved
from onboard.base.schema import SYSTEM_IDS
from onboard.link.cadence import Every
from onboard.link.extension import Kind
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.evidence import MAX_DOUBTS, encode_evidence
from onboard.link.records.ranges import FalsePosition
from onboard.sensing.geometry.check import Located
from onboard.sensing.measurement import Measurement
from onboard.sensing.pipeline import Round, VettingPipeline
from onboard.sensing.shared.logbook import BLOCK_S
from onboard.settings import VehicleSettings
from onboard.swarm.neighbours import Neighbours
from onboard.swarm.surroundings import Records

_OFFBOARD = 6 << 16
"""PX4's custom mode in which a drone flocks."""


class Hearing(NamedTuple):
    """One round's evidence."""

    measurements: Sequence[Measurement]
    disputed: IdSet
    """Ids under which another radio is transmitting too, so that a measurement may be of that."""
    records: Records
    gone: Sequence[int]
    """Identities that must be vetted afresh if they are heard again."""
    far_founders: IdSet
    """Identities that took off with the fleet out of earshot, and are now heard."""
    accuracy_m: float | None = None
    """Of this drone's own GNSS."""


class Survey(NamedTuple):
    heard: IdSet
    trusted: IdSet
    newcomers: IdSet
    """Those of `trusted` that joined in flight."""
    levels: bytes
    """The interim vector, as a `Report` carries it."""
    measured: bool
    shared_radio: IdSet
    misplaced: IdSet
    records: Sequence[bytes]
    """For the neighbours, in this round's datagram."""
    awaited: IdSet = NOBODY
    """On the air since before takeoff, and so far neither vetted nor doubted."""
    located: Mapping[int, Located] = {}
    own_position_false: FalsePosition | None = None


class Surveyor:
    def __init__(
        self, settings: VehicleSettings, neighbours: Neighbours, dropped: Counter[str] | None = None
    ) -> None:
        timing = settings.link.timing
        self._neighbours = neighbours
        self._examiner = VettingPipeline(
            settings.system_id,
            settings.sensing,
            settings.trust,
            max(BLOCK_S, timing.report_s),
            Counter() if dropped is None else dropped,
        )
        self._evidence = Every(2 * timing.status_s, 1 / settings.rate_hz)
        self._last_doubted = 0

    @property
    def founders(self) -> IdSet:
        """The vetted identities that were on the air before this drone began to flock."""
        return self._examiner.founders.ids

    @property
    def witnesses(self) -> Sequence[int]:
        """The neighbours whose SIGNALS are in use, so that none of theirs should be skipped."""
        return self._examiner.shared.panel.witnesses

    def restore(self, trusted: IdSet, founders: IdSet) -> None:
        """Resume the verdicts of an earlier process in the same flight."""
        self._examiner.restore(trusted, founders)

    def reset(self, identity: int) -> None:
        """`identity` has passed to another key, so nothing that was learned about it holds."""
        self._examiner.reset(identity)

    def survey(
        self, time_s: float, own: Motion | None, hearing: Hearing, *, under_way: bool
    ) -> Survey:
        """`under_way` is true from the moment that this drone first flocks."""
        tracks, examiner = self._neighbours.tracks, self._examiner
        for identity in hearing.gone:
            examiner.forget(identity)
        heard, offsets = sorted(tracks), None
        if own:
            offsets = [tracks[k].seen_from(own.position_ned_m, time_s)[0] for k in heard]
        now = Round(
            time_s,
            heard,
            self._numbered(time_s, hearing.measurements),
            offsets,
            hearing.records.get(Kind.SIGNALS, ()),
            hearing.disputed,
            under_way,
            self._others_flying(),
            hearing.far_founders,
            [time_s - tracks[k].heard_s for k in heard],
            hearing.accuracy_m,
            hearing.records,
        )
        found = examiner.examine(now, self._neighbours.reports.ballots)
        return Survey(
            frozenset(heard),
            found.trusted,
            found.newcomers,
            found.levels.tobytes(),
            bool(found.scores),
            examiner.scoring.shared_radio,
            examiner.scoring.misplaced,
            found.signals + self._evidence_records(time_s),
            found.awaited,
            {
                k: Located(moved(own.position_ned_m, offset_m, 1), error_m)
                for k, (offset_m, error_m) in examiner.positions.located.items()
                if own
            },
            examiner.positions.own_position_false,
        )

    def _others_flying(self) -> bool:
        """Whether half or more of the neighbours say that they are flocking.

        Before any heartbeat has come it is true, which is the safer guess.
        """
        tracks = self._neighbours.tracks
        heartbeats = [each for k, each in self._neighbours.heartbeats.items() if k in tracks]
        flying = sum(each.armed and each.custom_mode == _OFFBOARD for each in heartbeats)
        return 2 * flying >= len(heartbeats)

    def _numbered(self, time_s: float, measurements: Sequence[Measurement]) -> list[Measurement]:
        """Gives a packet number to measurements that lack one, as from a source that sees no bytes.

        Such a measurement is most likely of the position that its identity sent in this round.
        """
        unnumbered = [m for m in measurements if m.packet is None and m.rssi_dbm is not None]
        if not unnumbered:
            return list(measurements)
        fresh = {
            str(identity): round(track.clock_s * 1000)
            for identity, track in self._neighbours.tracks.items()
            if track.heard_s == time_s
        }
        return [
            m._replace(packet=fresh.pop(m.identity, None)) if m.packet is None else m
            for m in measurements
        ]

    def _evidence_records(self, time_s: float) -> list[bytes]:
        doubts = self._examiner.shared.doubts
        if not doubts or not self._evidence.due(time_s):
            return []
        heard = doubts.keys() & self._neighbours.tracks.keys()
        turn = sorted(heard, key=lambda k: (k - self._last_doubted - 1) % SYSTEM_IDS)[:MAX_DOUBTS]
        if not turn:
            return []
        self._last_doubted = turn[-1]
        return [encode_evidence([doubts[k] for k in turn])]
