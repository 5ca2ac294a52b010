"""Shares this drone's ranges, and checks every claimed position against everyone's."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats, median
from onboard.base.geo import Vector
from onboard.base.schema import SYSTEM_IDS
from onboard.link.extension import Kind
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.ranges import (
    FalsePosition,
    Range,
    decode_located,
    decode_ranges,
    encode_located,
    encode_ranges,
)
from onboard.link.telemetry import MalformedError
from onboard.sensing.geometry.misfit import FEWEST_WITNESSES, misfits
from onboard.sensing.geometry.multilateration import locate
from onboard.sensing.geometry.smoothing import RangeSmoother
from onboard.sensing.scorers.batch import Readings, no_scores
from onboard.settings.sensing import SensingSettings

_Body = TypeVar("_Body")

SHARES_PER_BLOCK = 2
# A record is used for this many periods, so that a few may be lost.
_RECORD_LIFE = 4
_MOST_WITNESSES, _MOST_LOCATED = 16, 8
_LIARS = 2
"""So many may lie about a drone that few witnesses range, if they are at most a third."""
# A claim or a range is carried forward at its own rate, and a drone may meanwhile accelerate so.
_MANOEUVRE_MPS2 = 2.0
# UWB reads about 1% long or short.
_SCALE_ERROR = 0.01
# Each module's antenna delay adds a constant to its ranges. That is learned over about this long,
# and only up to this size, since a drone that creeps upwards looks much the same.
_DELAY_LEARNED_S, _MOST_DELAY_M = 20.0, 0.6
# A claim is false once it has failed for this long, and true again once it has fitted for the
# second time. A liar gains nothing by telling the truth now and then.
_FAILED_S, _FITTED_S = 0.4, 3.0


class Located(NamedTuple):
    """Where a drone whose claim does not fit really is."""

    position_ned_m: Vector
    error_m: float
    """About two standard deviations."""


class Claims(NamedTuple):
    """Where the identities that are being heard say that they are, seen from this drone."""

    ids: Sequence[int]
    offsets_ned_m: Sequence[Sequence[float]] | Floats
    ages_s: Sequence[float]
    accuracy_m: float | None = None
    """Of this drone's GNSS, which stands for the fleet's. A neighbour's figure may be a lie."""


class _Table(NamedTuple):
    """This drone comes first. The matrices are by witness, and by the drone that it ranged."""

    ids: NDArray[np.intp]
    claims_m: Floats
    ranges_m: Floats
    """Now, or NaN."""
    deviations_m: Floats
    """How far each may be from the distance between two true claims."""


class PositionCheck:
    def __init__(
        self, own_id: int, settings: SensingSettings, block_s: float, dropped: Counter[str]
    ) -> None:
        self.scores = no_scores()
        """X by system id, and NaN where too few witnesses have a range."""
        self.located: dict[int, Located] = {}
        """Seen from this drone."""
        self.own_position_false: FalsePosition | None = None
        """Most of the neighbours that range this drone place it elsewhere."""
        self._own_id, self._settings, self._dropped = own_id, settings, dropped
        self._period_s = block_s / SHARES_PER_BLOCK
        self._smoother = RangeSmoother()
        self._ranges: dict[int, tuple[float, dict[int, Range]]] = {}
        self._reports: dict[int, tuple[float, dict[int, FalsePosition]]] = {}
        self._delays_m, self._learned_s, self._doubt, self._below_m = np.zeros((4, SYSTEM_IDS))
        self._is_false = np.zeros(SYSTEM_IDS, np.bool_)
        self._sought = NOBODY
        self._time_s = self._shared_s = -math.inf

    def reset(self, identity: int) -> None:
        self._smoother.reset(identity)
        self._ranges.pop(identity, None)
        self._reports.pop(identity, None)
        for values in self._delays_m, self._learned_s, self._doubt, self._below_m, self._is_false:
            values[identity] = 0

    def step(
        self,
        time_s: float,
        witnesses: IdSet,
        claims: Claims | None,
        measured: Readings | None,
        records: Mapping[int, Sequence[tuple[int, bytes]]],
    ) -> list[bytes]:
        """One round. `claims` is None while this drone has no position. Returns records to send."""
        step_s, self._time_s = min(time_s - self._time_s, self._period_s), time_s
        if measured:
            self._smoother.add(measured)
        for sender, ranges in self._decoded(records.get(Kind.RANGES, ()), decode_ranges):
            self._ranges[sender] = time_s, ranges
        for sender, found in self._decoded(records.get(Kind.LOCATED, ()), decode_located):
            self._reports[sender] = time_s, found
        outgoing = []
        is_due = time_s > self._shared_s + self._period_s - step_s / 2
        if is_due:
            self._shared_s = time_s
            if own := self._smoother.ranges(time_s):
                self._ranges[self._own_id] = time_s, own
                outgoing.append(encode_ranges(own))
        if not self._ranges:
            return outgoing

        oldest_s = time_s - _RECORD_LIFE * self._period_s
        self._ranges = {k: held for k, held in self._ranges.items() if held[0] > oldest_s}
        self._reports = {k: held for k, held in self._reports.items() if held[0] > oldest_s}
        self.own_position_false = self._neighbours_verdict(witnesses)
        self.scores = no_scores()
        if not (claims and self._ranges):
            self.located = {}
            return outgoing
        table = self._table(witnesses, claims)
        self._test(step_s, table, liars=min((len(witnesses) + 1) // 3, _LIARS))
        has_news = any(self._is_false[k] and k not in self._sought for k in claims.ids)
        if (is_due or has_news) and (found := self._locate(table)):
            outgoing.append(encode_located(found))
        return outgoing

    def _decoded(
        self, records: Sequence[tuple[int, bytes]], decode: Callable[[bytes], _Body]
    ) -> Iterator[tuple[int, _Body]]:
        """Each sender's newest."""
        for sender, body in dict(records).items():
            try:
                yield sender, decode(body)
            except MalformedError as error:
                self._dropped[str(error)] += 1

    def _neighbours_verdict(self, witnesses: IdSet) -> FalsePosition | None:
        """This drone does not judge its own position: on a late link, all others seem to lag."""
        own_id = self._own_id
        voters = [k for k, (_, each) in self._ranges.items() if k in witnesses and own_id in each]
        reports = [self._reports[k][1].get(own_id) for k in voters if k in self._reports]
        against = [(*each.offset_ned_m, each.error_m) for each in reports if each]
        if len(voters) < FEWEST_WITNESSES or 2 * len(against) <= len(voters):
            return None
        north_m, east_m, down_m, error_m = np.median(against, axis=0).tolist()
        return FalsePosition((north_m, east_m, down_m), error_m)

    def _test(self, step_s: float, table: _Table, liars: int) -> None:
        ids, claims_m, ranges_m, deviations_m = table
        errors_m = ranges_m - np.linalg.norm(claims_m[:, None] - claims_m, axis=2)
        errors_m[self._is_false[ids]] = np.nan
        misfit = misfits(errors_m / deviations_m, liars)
        is_tested = np.isfinite(misfit)
        change = np.where(misfit > 1, 1 / _FAILED_S, -1 / _FITTED_S) * is_tested
        doubt = self._doubt[ids] = (self._doubt[ids] + change * step_s).clip(0, 1)
        is_false = self._is_false[ids] = (doubt == 1) | self._is_false[ids] & (doubt > 0)
        self.scores[ids] = np.where(is_false, 0, np.where(is_tested, 1, np.nan))
        if (fits := is_tested & (doubt == 0)).any():
            self._below_m[ids[fits]] = claims_m[fits, 2] - median(claims_m[fits, 2], axis=0)
        self._learn_delays(step_s, ids[is_tested], errors_m[:, is_tested])

    def _locate(self, table: _Table) -> dict[int, FalsePosition]:
        """The nearest of the false, since those are what this drone must keep clear of."""
        ids, claims_m, ranges_m, deviations_m = table
        is_false, found = self._is_false[ids], {}
        is_anchor = np.isfinite(ranges_m) & ~is_false[:, None]
        suspects = 1 + np.flatnonzero((is_false & (is_anchor.sum(axis=0) >= FEWEST_WITNESSES))[1:])
        last_m = {k: each.position_ned_m for k, each in self.located.items()}
        self.located, self._sought = {}, frozenset(ids[is_false].tolist())
        for k in suspects[ranges_m[0, suspects].argsort()][:_MOST_LOCATED].tolist():
            rows = is_anchor[:, k]
            place_m, error_m = locate(
                claims_m[rows],
                ranges_m[rows, k],
                deviations_m[rows, k],
                self._below_m[ids[k]],
                last_m.get(ids.item(k)),
            )
            self.located[ids.item(k)] = Located(_vector(place_m), error_m)
            found[ids.item(k)] = FalsePosition(_vector(place_m - claims_m[k]), error_m)
        return found

    def _table(self, witnesses: IdSet, claims: Claims) -> _Table:
        ids = np.array([self._own_id, *claims.ids])
        place = {identity: k for k, identity in enumerate(ids.tolist())}
        ranges_m, range_ages_s = np.full((len(ids), len(ids)), np.nan), np.zeros((len(ids), 1))
        # Each drone starts from its own id, so no few drones are the witnesses of a large fleet.
        senders = self._ranges.keys() & place.keys() & (witnesses | {self._own_id})
        for k in sorted(senders, key=lambda k: (k - self._own_id) % SYSTEM_IDS)[:_MOST_WITNESSES]:
            since_s, ranges = self._ranges[k]
            row, age_s = place[k], self._time_s - since_s
            range_ages_s[row] = age_s
            for other, (range_m, rate_mps) in ranges.items():
                if other in place and other != k:
                    ranges_m[row, place[other]] = range_m + rate_mps * age_s
        ranges_m -= self._delays_m[ids, None] + self._delays_m[ids]

        ages_s = np.array([0.0, *claims.ages_s])
        oldest_s = np.maximum(np.maximum(ages_s[:, None], ages_s), range_ages_s)
        gnss_m = self._settings.position_error_m / 3
        if claims.accuracy_m is not None and math.isfinite(claims.accuracy_m):
            gnss_m = math.sqrt(2) * claims.accuracy_m
        variances_m2 = self._settings.range_error_m**2 + gnss_m**2 + (_SCALE_ERROR * ranges_m) ** 2
        deviations_m = np.sqrt(variances_m2 + (_MANOEUVRE_MPS2 * oldest_s**2 / 2) ** 2)
        return _Table(ids, np.vstack([np.zeros(3), *claims.offsets_ned_m]), ranges_m, deviations_m)

    def _learn_delays(self, step_s: float, ids: NDArray[np.intp], errors_m: Floats) -> None:
        """From the median of the others' errors on each drone, which liars cannot move far."""
        left_m = median(errors_m, axis=0)[0]
        # Two modules' delays explain no more than this. The rest is a false position.
        is_delay = np.abs(left_m) <= 2 * _MOST_DELAY_M
        known, left_m = ids[is_delay], left_m[is_delay]
        self._learned_s[known] = np.minimum(self._learned_s[known] + step_s, _DELAY_LEARNED_S)
        # An error is shared between the link's two ends.
        delays_m = self._delays_m[known] + left_m / 2 * step_s / self._learned_s[known]
        self._delays_m[known] = delays_m.clip(-_MOST_DELAY_M, _MOST_DELAY_M)


def _vector(values: Floats) -> Vector:
    north, east, down = values.tolist()
    return north, east, down
