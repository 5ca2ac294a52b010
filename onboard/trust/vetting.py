"""Vetting in flight: a verdict on every neighbour, every round, from recent evidence."""

from collections import Counter
from collections.abc import Mapping
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from onboard.base.schema import SYSTEM_IDS
from onboard.settings.trust import TrustSettings
from onboard.trust.evidence import Evidence
from onboard.trust.falls import FallDetector
from onboard.trust.rule import RuleVetter
from onboard.trust.verdicts import Ballots, Verdicts
from onboard.trust.votes import MAX_LEVEL, crowd_vote, majority_vote

# An identity is admitted from the first of these margins in the vote, and rejected below the
# second. The gap between them keeps a verdict from flickering.
_ADMIT_LEVEL = 3
_REJECT_LEVEL = -1.0
# A rejection also bars an identity for a while. One that was never trusted is barred only below
# this margin, so that an unlucky start does not delay an honest drone.
_REJECT_STRANGER_LEVEL = -5.0
# The crowd is sure when its votes are nearly unanimous. This drone's own level for the identity
# then need only be 0 or more. Otherwise it must reach this, with a proven record.
_ADMIT_OWN_LEVEL = 1.0
# Admission normally needs a good score in this very round. If this drone still scores 0.5 after
# twice the probation, a sure crowd with this total weight is enough.
_CROWD_TO_DEFER_TO = 3.5
# A small fleet has no such crowd. There, this many will do if they are half of all that is heard.
_SMALL_CROWD = 2.5


class Vetter(Protocol):
    def vet(
        self, time_s: float, ids: NDArray[np.intp], scores: Mapping[int, float], ballots: Ballots
    ) -> Verdicts:
        """Judge the neighbours `ids`, in rising order, given this round's X for some of them."""

    def forget(self, identity: int) -> None:
        """`identity` has gone silent. If it returns, it must be vetted again."""


class FlightVetter(Vetter, Protocol):
    def reset(self, identity: int) -> None:
        """Forget the bad as well as the good: `identity` now belongs to somebody else."""

    def restore(self, identity: int) -> None:
        """Trust `identity`, as an earlier process in this flight did."""


def make_vetter(settings: TrustSettings, dropped: Counter[str] | None = None) -> FlightVetter:
    """`dropped` counts the faults of a user's rule."""
    if settings.rule:
        return RuleVetter(settings.rule, Counter() if dropped is None else dropped)
    if settings.defence == "crowd":
        return _Crowd(settings)
    if settings.defence == "none":
        return _Everyone()
    return _Windowed(settings.window_rounds, vote=settings.defence == "paper")


class _Crowd:
    """`crowd_vote` over saturating evidence, with probation and hysteresis."""

    def __init__(self, settings: TrustSettings) -> None:
        self._settings = settings
        self._evidence = Evidence()
        self._falls = FallDetector()
        self._trusted = np.zeros(SYSTEM_IDS, np.bool_)
        self._reject_level = np.full(SYSTEM_IDS, _REJECT_STRANGER_LEVEL, np.float32)
        self._barred_until_s = np.full(SYSTEM_IDS, -np.inf)

    def vet(
        self, time_s: float, ids: NDArray[np.intp], scores: Mapping[int, float], ballots: Ballots
    ) -> Verdicts:
        evidence = self._evidence
        steps = evidence.add(scores, self._trusted)
        own, was_trusted = evidence.level[ids], self._trusted[ids]
        known = evidence.observations[ids] >= self._settings.probation_rounds

        senders, vectors = ballots(ids[was_trusted])
        voters, votes = ids.searchsorted(senders), vectors.take(ids, 1)
        # A drone's vote for itself is left out, because it would only delay its rejection.
        votes[np.arange(len(voters)), voters] = 0
        margin, weights = crowd_vote(own, voters, votes)
        fallen = self._falls.update(ids, was_trusted, own, weights * own[voters], votes)
        rejected = known & (margin < self._reject_level[ids]) | fallen
        self._barred_until_s[ids[rejected]] = time_s + self._settings.readmit_s

        trusted = was_trusted & ~rejected
        hopeful = known & ~was_trusted & (own >= 0) & (margin >= _ADMIT_LEVEL)
        if hopeful.any():
            crowd_is_sure = weights @ np.sign(votes) >= 1 + weights.sum() / 2
            stands_alone = evidence.is_proven(ids) & (own >= _ADMIT_OWN_LEVEL)
            hopeful &= (crowd_is_sure | stands_alone) & (self._barred_until_s[ids] <= time_s)
            cannot_tell = (steps[ids] == 0) & np.isin(ids, list(scores))
            cannot_tell &= evidence.observations[ids] >= 2 * self._settings.probation_rounds
            enough_votes = min(_CROWD_TO_DEFER_TO, max(_SMALL_CROWD, len(ids) / 2))
            defers = cannot_tell & crowd_is_sure & (weights.sum() >= enough_votes)
            trusted |= hopeful & ((steps[ids] > 0) | defers)
            self._reject_level[ids[trusted]] = _REJECT_LEVEL
        self._trusted[ids] = trusted

        # During probation a positive level is sent as 0, for no opinion. It is still climbing, and
        # the neighbours would take it for a fall.
        levels = np.rint(own)
        np.putmask(levels, ~known & (levels > 0), 0)
        return Verdicts(trusted, levels.astype(np.int8))

    def forget(self, identity: int) -> None:
        self._evidence.forget(identity)
        self._trusted[identity] = False

    def reset(self, identity: int) -> None:
        self._evidence.reset(identity)
        self._trusted[identity] = False
        self._reject_level[identity] = _REJECT_STRANGER_LEVEL
        self._barred_until_s[identity] = -np.inf

    def restore(self, identity: int) -> None:
        self._evidence.level[identity] = MAX_LEVEL
        self._evidence.observations[identity] = self._settings.probation_rounds
        self._trusted[identity] = True
        self._reject_level[identity] = _REJECT_LEVEL


class _Windowed:
    """Algorithm 1 over the last r observations. Without the vote, it is the paper's baseline."""

    def __init__(self, rounds: int, *, vote: bool) -> None:
        self._rounds = rounds
        self._vote = vote
        self._window = np.zeros((SYSTEM_IDS, rounds))
        self._observations = np.zeros(SYSTEM_IDS, np.int64)

    def vet(
        self, time_s: float, ids: NDArray[np.intp], scores: Mapping[int, float], ballots: Ballots
    ) -> Verdicts:
        seen = np.fromiter(scores, np.intp, len(scores))
        self._window[seen, self._observations[seen] % self._rounds] = list(scores.values())
        self._observations[seen] += 1
        known = self._observations[ids] >= self._rounds
        trusted = known & (self._window[ids].sum(axis=1) >= self._rounds / 2)
        interim = (np.where(trusted, MAX_LEVEL, -MAX_LEVEL) * known).astype(np.int8)
        if self._vote:
            senders, vectors = ballots(ids[trusted])
            voters, votes = ids.searchsorted(senders), vectors.take(ids, 1)
            # Line 2 sets v_kk = 1, which a drone need not spend bytes on.
            votes[np.arange(len(voters)), voters] = MAX_LEVEL
            # Line 3: the vectors come in round r + 1, so the final verdict waits for it.
            decided = self._observations[ids] > self._rounds
            trusted = decided & majority_vote(interim, voters, votes)
        return Verdicts(trusted, interim)

    def forget(self, identity: int) -> None:
        self._observations[identity] = 0

    def reset(self, identity: int) -> None:
        self.forget(identity)

    def restore(self, identity: int) -> None:
        self._window[identity] = 1
        self._observations[identity] = self._rounds + 1


class _Everyone:
    def vet(
        self, time_s: float, ids: NDArray[np.intp], scores: Mapping[int, float], ballots: Ballots
    ) -> Verdicts:
        return Verdicts(np.ones(len(ids), np.bool_), np.full(len(ids), MAX_LEVEL, np.int8))

    def forget(self, identity: int) -> None:
        pass

    def reset(self, identity: int) -> None:
        pass

    def restore(self, identity: int) -> None:
        pass
