"""The station's verdict on each identity. Only launched drones vote, so ghosts add nothing."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ground_station.assessment.ballots import Ballots
from onboard.base.schema import SYSTEM_IDS
from onboard.graph.connectivity import Mask

# Honest drones do not all change their minds in the same round.
_DISSENT_S = 2.0
# A liar may vouch for a new ghost before any honest drone has reported on it.
_ADMIT_S = 1.5

Verdicts = NDArray[np.int8]


class Verdict(IntEnum):
    UNVETTED = 0
    TRUSTED = 1
    REJECTED = 2
    DISPUTED = 3


class Judgement(NamedTuple):
    verdicts: Verdicts
    voters: Mask
    """The launched drones whose ballots were counted, less any rejected or disputed."""
    dissenters: Mask
    """Identities whose ballots have contradicted the verdicts for some time."""
    witnesses: Mask
    """The voters that do not dissent. The target, the fence and the reasons come from them."""


class Judge:
    def __init__(self) -> None:
        self._verdicts: Verdicts = np.zeros(SYSTEM_IDS, np.int8)
        self._dissenters: Mask = np.zeros(SYSTEM_IDS, np.bool_)
        self._agreed_s = np.zeros(SYSTEM_IDS)
        self._doubted_s = np.zeros(SYSTEM_IDS)

    def judge(
        self, time_s: float, ballots: Ballots, launched: Mask, expelled: Mask, readmitted: Mask
    ) -> Judgement:
        """The votes against those just `readmitted` are left over from their expulsion."""
        if not launched.any():
            return _without_anchor(ballots)
        weights = _weights(ballots, launched, self._verdicts)
        weights[expelled | readmitted] = 0
        first_count = self._count(ballots, launched, weights)
        # Only an accusation in this count costs a vote, so a wrong verdict cannot sustain itself.
        weights[(first_count == Verdict.REJECTED) & (weights @ ballots.withholds > 0)] = 0
        verdicts = self._verdicts = self._count(ballots, launched, weights)
        verdicts[readmitted & (verdicts != Verdict.TRUSTED)] = Verdict.UNVETTED
        verdicts[expelled] = Verdict.REJECTED

        self._doubted_s[verdicts != Verdict.TRUSTED] = time_s
        verdicts[
            ~launched & (verdicts == Verdict.TRUSTED) & (time_s - self._doubted_s < _ADMIT_S)
        ] = Verdict.UNVETTED

        contradicts = ballots.trusts & (verdicts == Verdict.REJECTED)
        contradicts |= ballots.accuses & (verdicts == Verdict.TRUSTED) & ~readmitted
        self._agreed_s[~contradicts.any(axis=1)] = time_s
        dissenters = self._dissenters = time_s - self._agreed_s >= _DISSENT_S
        voters = (weights > 0) & np.isin(verdicts, (Verdict.TRUSTED, Verdict.UNVETTED))
        witnesses = voters & ~dissenters
        return Judgement(verdicts, voters, dissenters, witnesses if witnesses.any() else voters)

    def _count(self, ballots: Ballots, launched: Mask, weights: NDArray[np.float32]) -> Verdicts:
        previous = self._verdicts
        # Otherwise one hidden adversary could admit any ghost that nobody else hears.
        vouched = np.where(
            launched, weights @ ballots.trusts, (weights * ~self._dissenters) @ ballots.trusts
        )
        withheld, accused = weights @ ballots.withholds, weights @ ballots.accuses
        looks_genuine = weights @ (ballots.withholds & (ballots.levels > 0))
        # A voter stands by itself, so that two camps are compared whole.
        lead = vouched + weights - withheld
        # A launched drone gets the benefit of the doubt during probation. A stranger does not.
        condemned = np.where(launched, 2 * accused > withheld, 2 * looks_genuine <= withheld)
        unheard = vouched + withheld == 0
        intruder = ballots.cast & ~launched & (previous != Verdict.TRUSTED) & weights.any()
        # An impostor voids the ballot of each id that it takes. That must not decide a count.
        void = np.count_nonzero(ballots.void & launched)
        in_question = ~unheard | (weights > 0) | ballots.void & launched
        rules = [
            (in_question & (void > 0) & (np.abs(lead) <= void), Verdict.DISPUTED),
            (unheard & intruder, Verdict.REJECTED),
            (unheard | (lead > 0) & (vouched == 0), previous),
            (lead > 0, Verdict.TRUSTED),
            ((lead == 0) & (accused > 0), Verdict.DISPUTED),
            (condemned | (previous == Verdict.REJECTED), Verdict.REJECTED),
        ]
        conditions, outcomes = zip(*rules, strict=True)
        return np.array(np.select(conditions, outcomes, Verdict.UNVETTED), np.int8)


def _without_anchor(ballots: Ballots) -> Judgement:
    """With no launched drone to ask, counting heads would hand the verdict to the ghosts."""
    accused = ballots.accuses.any(axis=0)
    verdicts = np.where(accused, Verdict.DISPUTED, Verdict.UNVETTED).astype(np.int8)
    nobody = np.zeros(SYSTEM_IDS, np.bool_)
    return Judgement(verdicts, nobody, nobody, nobody)


def _weights(ballots: Ballots, launched: Mask, previous: Verdicts) -> NDArray[np.float32]:
    voters = ballots.cast & launched
    if 2 * voters.sum() <= launched.sum():
        # Hacked drones must not clear each other just because the honest ones have landed.
        voters &= previous != Verdict.REJECTED
    # The launch list is the one fact that the station has. To contradict it costs half a vote,
    # and not all of it, because the list may have missed a real drone.
    vouches_for_stranger = (ballots.trusts & ~launched).any(axis=1)
    return (voters * np.where(vouches_for_stranger, 0.5, 1.0)).astype(np.float32)
