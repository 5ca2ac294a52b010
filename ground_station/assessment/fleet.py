"""The station's model of the fleet. It has no sockets or clock, so live and replay share it."""

from collections import Counter, deque
from collections.abc import Sequence

from ground_station.assessment.airspace import Pair, close_pairs, motions
from ground_station.assessment.alarms import AlarmBoard, alarms_in
from ground_station.assessment.claims import Claims, read_claims
from ground_station.assessment.conditions import conditions
from ground_station.assessment.drill import DrillWatch, drill_facts, follow_drill
from ground_station.assessment.hearing import Heard, heard_by
from ground_station.assessment.history import ErrorTrace, Sample, sample_of
from ground_station.assessment.identity import Identity
from ground_station.assessment.listener import Listener
from ground_station.assessment.orders import OrderLog
from ground_station.assessment.picture import Picture
from ground_station.assessment.reasons import Reasons
from ground_station.assessment.record import Fact, Record
from ground_station.assessment.roster import Roster
from ground_station.assessment.verdict import Judge
from onboard.link.frames import Frame
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.commands import Ack

ASSESS_S = 0.25
_SAMPLE_S = 0.5
_HISTORY_S = 120.0
_RECENT_DROPS_S = 5.0


class Fleet:
    def __init__(
        self, roster: Roster, extension_type: int, operator_public: bytes | None = None
    ) -> None:
        self.listener = Listener(extension_type, operator_public)
        self.listeners = [self.listener]
        """A debrief adds one for each further log."""
        self.survey = self.listener.survey
        self.own: dict[int, Identity] = {}
        """In a debrief, what drones have logged of themselves."""
        self.record = Record()
        self.alarms = AlarmBoard()
        self.history: deque[Sample] = deque(maxlen=round(_HISTORY_S / _SAMPLE_S))
        self.orders = OrderLog(extension_type, operator_public)
        self.errors = ErrorTrace()
        self.drill: DrillWatch | None = None
        self.closest: Pair | None = None
        """Since the assessment before."""
        self._claims: dict[int, Claims] = {}
        self._roster = roster
        self._judge = Judge()
        self._drops: deque[Counter[str]] = deque(maxlen=round(_RECENT_DROPS_S / ASSESS_S))
        nothing = Heard({}, NOBODY, NOBODY)
        self.picture = Picture(0.0, nothing, roster, self._judge, self._claims, self.orders)
        self.reasons = Reasons(self.picture, self.record)

    def hear(
        self, time_s: float, unix_s: float, heard: Sequence[Frame], listener: Listener | None = None
    ) -> list[tuple[int, Ack]]:
        """Returns the acknowledgements among the frames, each with its sender."""
        acks = (listener or self.listener).hear(time_s, heard, self.picture.launched, unix_s)
        self.orders.hear(time_s, unix_s, heard)
        self.orders.hear_answers(time_s, acks, self.picture.launched)
        return acks

    @property
    def staying_down(self) -> IdSet:
        """Those that a launch of the whole fleet leaves out."""
        sortie = self.picture.sortie
        return sortie.out_of_it | (sortie.grounded & self.orders.expelled)

    def is_due(self, time_s: float) -> bool:
        return time_s // ASSESS_S > self.picture.time_s // ASSESS_S

    def assess(self, time_s: float, *own_facts: Fact) -> None:
        """Draw conclusions from what has been heard. `own_facts` are about the station itself."""
        before, heard = self.picture, heard_by(time_s, self.listeners, self.own)
        read_claims(self._claims, heard.identities, self.listener.dropped)
        picture = self.picture = Picture(
            time_s, heard, self._roster, self._judge, self._claims, self.orders, before
        )
        self.reasons = Reasons(picture, self.record)
        landed = before.sortie.airborne - picture.sortie.airborne
        is_over = bool(landed) and not picture.sortie.airborne & picture.believed
        self.orders.note_landings(landed, is_over=is_over)
        self.errors.add(time_s, picture.tracking.error_m)
        self._drops.append(self.listener.dropped.copy())
        located = motions(picture)
        pairs = close_pairs(
            time_s, located, picture.airborne, min(time_s - before.time_s, ASSESS_S)
        )
        self.closest = pairs[0] if pairs else None
        drill = self.drill = follow_drill(self.drill, self.orders, picture)
        is_running = drill is not None and drill.verdict is None
        staged = (
            frozenset((drill.order.host, drill.order.ghost)) if drill and is_running else NOBODY
        )
        dropped = self._drops[-1] - self._drops[0]
        facts = conditions(picture, self.reasons, located, pairs, dropped, staged)
        own_facts += tuple(self.survey.assess(time_s, picture.believed))
        # Some facts quote the record, so all are stated before it changes.
        self.record.update(time_s, [*own_facts, *facts, *drill_facts(self.drill)])
        self.alarms.update(time_s, alarms_in(self.record), picture.launched)
        if not self.history or time_s // _SAMPLE_S > self.history[-1].time_s // _SAMPLE_S:
            self.history.append(sample_of(picture))
