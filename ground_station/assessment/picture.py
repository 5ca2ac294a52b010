"""Everything that the station concludes at one instant."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ground_station.assessment import topology
from ground_station.assessment.ballots import Ballots
from ground_station.assessment.claims import Claims, agreed_position
from ground_station.assessment.hearing import Heard
from ground_station.assessment.identity import frame_at
from ground_station.assessment.orders import OrderLog
from ground_station.assessment.roster import Roster
from ground_station.assessment.sortie import Activity, Sortie
from ground_station.assessment.tracking import (
    Field,
    Follower,
    Tracking,
    follower,
    survey_field,
    track_target,
)
from ground_station.assessment.verdict import Judge, Verdict
from ground_station.ids import ids_of, mask_of
from onboard.link.extension import Kind
from onboard.link.idset import IdSet
from onboard.link.records.progress import Progress
from onboard.link.records.ranges import FalsePosition
from onboard.link.records.status import Status
from onboard.route.track import Phase

# After an expulsion, the drones' scores take several seconds to climb back.
_REVETTING_S = 20.0


class Picture:
    def __init__(
        self,
        time_s: float,
        heard: Heard,
        roster: Roster,
        judge: Judge,
        claims: Mapping[int, Claims],
        orders: OrderLog,
        previous: "Picture | None" = None,
    ) -> None:
        self.time_s: float = time_s
        self.identities, self.forged = heard.identities, heard.forged
        self._claims, self.expelled = claims, orders.expelled
        self.operator_public = orders.operator_public
        self.ballots = Ballots(time_s, self.identities)
        roster.review(time_s, self.identities, self.ballots)
        self.launched, self.basis = roster.launched, roster.basis
        readmitted = frozenset(
            k
            for k, at_s in orders.admitted_s.items()
            if previous and (at_s >= previous.time_s or k in previous.revetting)
            if time_s - at_s < _REVETTING_S
        )
        self.judgement = judge.judge(
            time_s, self.ballots, *map(mask_of, (self.launched, self.expelled, readmitted))
        )
        self.revetting: IdSet = frozenset(
            k for k in readmitted if self.verdict(k) is Verdict.UNVETTED
        )
        self.witnesses = ids_of(self.judgement.witnesses)

        overheard = ids_of(self.judgement.witnesses @ self.ballots.heard)
        # A ghost cannot pass for the target, because the drones list it as a neighbour.
        targets = heard.beacons - overheard - self.launched
        self.on_air = frozenset(
            sender for sender, each in self.identities.items() if not each.is_stale(time_s)
        ).difference(targets)
        self.present = self.launched | self.on_air | overheard
        """Those that get a verdict. A stranger that falls silent drops out."""
        self.departed = frozenset(self.identities).difference(self.present, targets)

        witnesses = [self.identities[sender] for sender in self.witnesses]
        others = (self.identities[k] for k in sorted(self.on_air & (self.launched or self.on_air)))
        known = previous.field if previous else None
        self.field: Field | None = survey_field(time_s, witnesses, others, known)
        # Once home, each drone has a spot of its own, and the flock has no target.
        is_home = self.progress is not None and self.progress.phase is Phase.DESCENT
        followers = self._followers()
        self.sortie: Sortie = (previous.sortie if previous else Sortie()).continued(
            time_s,
            {k: self.identities.get(k) for k in self.launched},
            {k: followers[k] for k in followers.keys() & self.believed},
            frozenset(orders.asides),
            self.convergence_range_m or 0.0,
        )
        self.tracking = Tracking(None, None)
        if self.field and not is_home:
            apart = self.sortie.doing(Activity.ASIDE, Activity.CATCHING_UP)
            apart = apart.union(self.false_positions, self.implausible)
            flock = [
                each._replace(role="other") if k in apart else each
                for k, each in followers.items()
                if k in self.witnesses
            ]
            self.tracking = track_target(flock, self.field)
        self.perceived = topology.perceived(self.ballots, mask_of(self.on_air))
        self.vetted = topology.vetted(self.ballots, self.judgement, mask_of(self.on_air))

    def _followers(self) -> dict[int, Follower]:
        if self.field is None:
            return {}
        frame, heard = frame_at(self.field.origin), sorted(self.launched & self.identities.keys())
        return {
            k: each for k in heard if (each := follower(self.time_s, self.identities[k], frame))
        }

    def verdict(self, system_id: int) -> Verdict:
        return Verdict(self.judgement.verdicts[system_id])

    def judged(self, verdict: Verdict) -> IdSet:
        return ids_of(self.judgement.verdicts == verdict) & self.present

    def claims_of(self, system_id: int) -> Claims:
        return self._claims.get(system_id) or Claims()

    def statuses(self, senders: IdSet) -> Iterator[tuple[int, Status]]:
        for sender in sorted(senders & self.identities.keys()):
            if status := self.identities[sender].current_status(self.time_s):
                yield sender, status

    @property
    def aircraft(self) -> IdSet:
        """Those taken to be real: the launched drones, rejected or not, and trusted strangers."""
        return self.launched | self.judged(Verdict.TRUSTED)

    @property
    def airborne(self) -> IdSet:
        """Strangers too."""
        return frozenset(k for k, each in self.identities.items() if each.is_airborne)

    @property
    def believed(self) -> IdSet:
        """Those whose own word can raise an alarm. A rejected drone must not bury the operator."""
        return self.launched - self.judged(Verdict.REJECTED)

    @property
    def convergence_range_m(self) -> float | None:
        return self.field.convergence_range_m if self.field else None

    @property
    def is_off_target(self) -> bool:
        error_m, range_m = self.tracking.error_m, self.convergence_range_m
        return error_m is not None and range_m is not None and error_m > range_m

    @property
    def is_split(self) -> bool:
        """A drone that has left the flock loses its neighbours, and that is no split."""
        if self.vetted is None or self.vetted.algebraic_connectivity > 0:
            return False
        left = (Activity.RETURNING, Activity.LANDING, Activity.RELEASED, Activity.LANDED)
        staying = mask_of(self.on_air - self.sortie.doing(*left, Activity.ENDED))
        graph = topology.vetted(self.ballots, self.judgement, staying)
        return graph is not None and graph.identities > 1 and graph.algebraic_connectivity == 0

    @cached_property
    def progress(self) -> Progress | None:
        """The middle one among the witnesses that are in the commonest phase of the mission."""
        claims = (self.claims_of(k) for k in sorted(self.witnesses))
        current = (each.progress for each in claims if each.is_current(Kind.PROGRESS, self.time_s))
        flying = [each for each in current if each and each.flying]
        if not flying:
            return None
        phase = Counter(each.phase for each in flying).most_common(1)[0][0]
        alike = sorted(
            (each for each in flying if each.phase is phase), key=lambda each: each.left_s
        )
        return alike[len(alike) // 2]

    @cached_property
    def false_positions(self) -> dict[int, FalsePosition]:
        """Where measured ranges put the drones whose claims do not fit them."""
        said: dict[int, list[FalsePosition]] = {}
        for witness in sorted(self.witnesses):
            for k, found in self.claims_of(witness).current_located(self.time_s).items():
                said.setdefault(k, []).append(found)
        agreed = ((k, agreed_position(each)) for k, each in said.items() if k in self.launched)
        return {k: found for k, found in agreed if found}

    @cached_property
    def implausible(self) -> dict[int, str]:
        """Why most of the witnesses that hear a drone think that it cannot be flying as it says."""
        said: dict[int, Counter[str]] = {}
        for witness in sorted(self.witnesses):
            for k, why in self.claims_of(witness).current_implausible(self.time_s).items():
                said.setdefault(k, Counter())[why.words] += 1
        hearing = self.ballots.heard[self.judgement.witnesses]
        return {
            k: whys.most_common(1)[0][0]
            for k, whys in said.items()
            if k in self.launched and 2 * whys.total() > max(hearing[:, k].sum(), 2)
        }

    @cached_property
    def duplicates(self) -> IdSet:
        """Ids with two transmitters, as the station or a witness hears it."""
        contested = (k for k, each in self.identities.items() if each.is_contested(self.time_s))
        reported = (status.duplicates for _, status in self.statuses(self.witnesses))
        return frozenset(contested).union(*reported) & self.present

    @cached_property
    def evidence(self) -> NDArray[np.float64]:
        """By system id, the mean level among the witnesses that hear it. NaN if none does.

        Drones score an expelled identity as fake whatever its signal, so that is left out.
        """
        scorers = mask_of(frozenset(k for k in self.witnesses if self.identities[k].has_levels))
        heard = self.ballots.heard[scorers] & ~mask_of(self.expelled | self.revetting)
        total = (self.ballots.levels[scorers] * heard).sum(axis=0)
        return np.where(heard.any(axis=0), total / np.maximum(heard.sum(axis=0), 1), np.nan)
