"""The station's model of the fleet. It has no sockets or clock, so live and replay share it."""

from collections import Counter, deque
from collections.abc import Sequence

from ground_station.assessment.airspace import is_airborne
from ground_station.assessment.alarms import Alarm, AlarmBoard
from ground_station.assessment.claims import Claims, read_claims
from ground_station.assessment.conditions import conditions
from ground_station.assessment.history import ErrorTrace, Sample, sample_of
from ground_station.assessment.listener import Listener
from ground_station.assessment.orders import OrderLog
from ground_station.assessment.picture import Picture
from ground_station.assessment.reasons import remember_charges
from ground_station.assessment.roster import Roster
from ground_station.assessment.verdict import Judge
from onboard.link.frames import Frame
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
        self.alarms = AlarmBoard()
        self.history: deque[Sample] = deque(maxlen=round(_HISTORY_S / _SAMPLE_S))
        self.orders = OrderLog(extension_type, operator_public)
        self.errors = ErrorTrace()
        self._claims: dict[int, Claims] = {}
        self._roster = roster
        self._judge = Judge()
        self._drops: deque[Counter[str]] = deque(maxlen=round(_RECENT_DROPS_S / ASSESS_S))
        self.picture = Picture(0.0, self.listener, roster, self._judge, self._claims, self.orders)

    def hear(self, time_s: float, unix_s: float, heard: Sequence[Frame]) -> list[tuple[int, Ack]]:
        """Returns the acknowledgements among the frames, each with its sender."""
        acks = self.listener.hear(time_s, heard, self.picture.launched, unix_s)
        self.orders.hear(time_s, unix_s, heard)
        self.orders.hear_answers(acks, self.picture.launched)
        return acks

    def is_due(self, time_s: float) -> bool:
        return time_s // ASSESS_S > self.picture.time_s // ASSESS_S

    def assess(self, time_s: float, *own_alarms: Alarm) -> None:
        """Draw conclusions from what the listener has heard. `own_alarms` are the station's."""
        listener = self.listener
        read_claims(self._claims, listener.identities, listener.dropped)
        picture = Picture(
            time_s,
            listener,
            self._roster,
            self._judge,
            self._claims,
            self.orders,
            self.picture,
        )
        remember_charges(picture)
        self.picture = picture
        heard = (picture.identities.get(k) for k in picture.believed)
        self.orders.note_flying(any(each.status and is_airborne(each) for each in heard if each))
        self.errors.add(time_s, picture.tracking.error_m)
        self._drops.append(self.listener.dropped.copy())
        present = (*own_alarms, *conditions(picture, self._drops[-1] - self._drops[0]))
        self.alarms.update(time_s, present, picture.launched)
        if not self.history or time_s // _SAMPLE_S > self.history[-1].time_s // _SAMPLE_S:
            self.history.append(sample_of(picture))
