"""The flight's closest real pair, by the positions that nothing shows to be false."""

import math
from collections import Counter, deque
from typing import NamedTuple

from ground_station.assessment.airspace import Pair, close_pairs, motions
from ground_station.assessment.fleet import Fleet
from ground_station.assessment.picture import Picture
from ground_station.ids import minutes, name_drones
from ground_station.state import Json, rounded
from onboard.base.geo import Motion
from onboard.link.idset import IdSet

# A false position is found out only after a while, so each instant is judged this much later.
_HINDSIGHT_S = 10.0


class _Instant(NamedTuple):
    time_s: float
    elapsed_s: float
    located: dict[int, Motion]
    airborne: IdSet
    claimed: IdSet
    """Those whose position is neither from their own log nor measured by others."""


class Closest:
    def __init__(self) -> None:
        self.pair: Pair | None = None
        self.claimed_pair: Pair | None = None
        """With every claim taken at its word."""
        self.false_from_s: dict[int, float] = {}
        """From when each drone's claims are not believed, where there was nothing better."""
        self.unmeasured_s: dict[int, float] = {}
        self._found_out: set[int] = set()
        self._waiting: deque[_Instant] = deque()

    def add(self, fleet: Fleet, elapsed_s: float) -> None:
        picture, located = fleet.picture, motions(fleet.picture)
        self.claimed_pair = min(filter(None, (self.claimed_pair, fleet.closest)), default=None)
        self._found_out |= _shown_false(picture)
        logged = {k for k, own in fleet.own.items() if own.fix is picture.identities[k].fix}
        claimed = frozenset(located).difference(logged, picture.false_positions)
        airborne = picture.sortie.airborne | picture.airborne.intersection(located)
        self._waiting.append(_Instant(picture.time_s, elapsed_s, located, airborne, claimed))
        self.settle(picture.time_s - _HINDSIGHT_S)

    def settle(self, until_s: float = math.inf) -> None:
        while self._waiting and self._waiting[0].time_s <= until_s:
            time_s, elapsed_s, located, airborne, claimed = self._waiting.popleft()
            false = claimed & self._found_out
            self.false_from_s = dict.fromkeys(false, time_s) | self.false_from_s
            sound = {k: motion for k, motion in located.items() if k not in false}
            for drone in airborne.difference(sound):
                self.unmeasured_s[drone] = self.unmeasured_s.get(drone, 0.0) + elapsed_s
            pairs = close_pairs(time_s, sound, airborne, elapsed_s)[:1]
            self.pair = min(filter(None, (self.pair, *pairs)), default=None)

    def state(self) -> Json:
        return {
            "closest_ever": self.pair and _state(self.pair),
            "closest_claimed": self.claimed_pair and _state(self.claimed_pair),
            "unmeasured_s": {str(k): rounded(s) for k, s in sorted(self.unmeasured_s.items())},
        }

    def in_words(self) -> str:
        parts = ["No two real aircraft gave sound positions while one was in the air"]
        if self.pair:
            parts = [f"Closest pair, by the positions that they gave: {_in_words(self.pair)}"]
        if gaps := [f"{k} for {s:.0f} s" for k, s in sorted(self.unmeasured_s.items()) if s >= 1]:
            parts.append(f"Another may have been closer: no sound position of {', '.join(gaps)}")
        if self.false_from_s:
            parts.append(f"{name_drones(frozenset(self.false_from_s))} gave false positions")
            if self.claimed_pair and self.claimed_pair != self.pair:
                parts.append(f"By those: {_in_words(self.claimed_pair)}")
        return ". ".join(parts)


def _shown_false(picture: Picture) -> set[int]:
    """By most witnesses' radios, by measured ranges, or by a step that no drone can fly."""
    said = Counter(k for _, status in picture.statuses(picture.witnesses) for k in status.misplaced)
    return {
        *(k for k, count in said.items() if 2 * count > len(picture.witnesses) > 1),
        *picture.false_positions,
        *picture.implausible,
        *(k for k, each in picture.identities.items() if each.has_jumped),
    }


def _state(pair: Pair) -> Json:
    distance_m, ids, time_s = pair
    return {"ids": list(ids), "distance_m": rounded(distance_m), "time_s": rounded(time_s)}


def _in_words(pair: Pair) -> str:
    return "{} and {}, {:.2f} m at {}".format(*pair.ids, pair.distance_m, minutes(pair.time_s))
