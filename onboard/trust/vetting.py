"""Vetting in flight: a verdict on every neighbour, every round, from recent evidence."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from onboard.trust.settings import TrustSettings
from onboard.trust.votes import MAX_LEVEL, crowd_vote, majority_vote

# The gap between these two is the hysteresis.
_ADMIT_LEVEL = 3.0
_REJECT_LEVEL = -1.0
# No crowd can admit an identity that this drone's own radio does not support.
_ADMIT_OWN_LEVEL = 1.0


class Ballots(Protocol):
    """The neighbours' newest vectors. They are decoded only for the voters that are asked for."""

    def __call__(self, wanted: NDArray[np.intp], /) -> tuple[NDArray[np.intp], NDArray[np.int8]]:
        """Those of `wanted` that have a current vector, and the vectors, indexed by system id."""


class Verdicts(NamedTuple):
    """Both arrays follow the order of the round's `ids`."""

    trusted: NDArray[np.bool_]
    levels: NDArray[np.int8]
    """The interim vector: this drone's own evidence, which it broadcasts."""


class Vetter(Protocol):
    def vet(
        self, time_s: float, ids: NDArray[np.intp], scores: Mapping[int, float], ballots: Ballots
    ) -> Verdicts:
        """Judge the neighbours `ids`, in rising order, given this round's X for some of them."""

    def forget(self, identity: int) -> None:
        """`identity` has gone silent. If it returns, it must be vetted again."""


def make_vetter(settings: TrustSettings) -> Vetter:
    if settings.defence == "crowd":
        return _Crowd(settings)
    if settings.defence == "none":
        return _Everyone()
    return _Windowed(settings.window_rounds, vote=settings.defence == "paper")


class _Crowd:
    """Saturating evidence, pooled over vetted voters, with probation and hysteresis."""

    def __init__(self, settings: TrustSettings) -> None:
        self._settings = settings
        self._evidence = np.zeros(256, np.float32)
        self._observations = np.zeros(256, np.int64)
        self._trusted = np.zeros(256, np.bool_)
        self._barred_until_s = np.full(256, -np.inf)

    def vet(
        self, time_s: float, ids: NDArray[np.intp], scores: Mapping[int, float], ballots: Ballots
    ) -> Verdicts:
        if scores:
            seen = np.fromiter(scores, np.intp, len(scores))
            steps = 2 * np.fromiter(scores.values(), np.float32, len(scores)) - 1
            self._evidence[seen] = (self._evidence[seen] + steps).clip(-MAX_LEVEL, MAX_LEVEL)
            self._observations[seen] += 1
        own, was_trusted = self._evidence[ids], self._trusted[ids]
        voters, votes = ballots(ids[was_trusted])
        pooled = crowd_vote(own, ids.searchsorted(voters), votes[:, ids])

        known = self._observations[ids] >= self._settings.probation_rounds
        rejected = known & (pooled < _REJECT_LEVEL)
        self._barred_until_s[ids[rejected]] = time_s + self._settings.readmit_s
        admitted = known & (pooled >= _ADMIT_LEVEL) & (own >= _ADMIT_OWN_LEVEL)
        admitted &= self._barred_until_s[ids] <= time_s
        trusted = (was_trusted | admitted) & ~rejected
        self._trusted[ids] = trusted
        return Verdicts(trusted, np.rint(own).astype(np.int8))

    def forget(self, identity: int) -> None:
        # Silence wipes out a good record, but not a bad one.
        self._evidence[identity] = min(self._evidence[identity], 0)
        self._observations[identity] = 0
        self._trusted[identity] = False


class _Windowed:
    """Algorithm 1 over the last r observations. Without the vote, it is the paper's baseline."""

    def __init__(self, rounds: int, *, vote: bool) -> None:
        self._rounds = rounds
        self._vote = vote
        self._window = np.zeros((256, rounds))
        self._observations = np.zeros(256, np.int64)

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
            voters, votes = ballots(ids[trusted])
            trusted = known & majority_vote(interim, ids.searchsorted(voters), votes[:, ids])
        return Verdicts(trusted, interim)

    def forget(self, identity: int) -> None:
        self._observations[identity] = 0


class _Everyone:
    def vet(
        self, time_s: float, ids: NDArray[np.intp], scores: Mapping[int, float], ballots: Ballots
    ) -> Verdicts:
        return Verdicts(np.ones(len(ids), np.bool_), np.full(len(ids), MAX_LEVEL, np.int8))

    def forget(self, identity: int) -> None:
        pass
