"""Says what this drone must keep clear of, and what company it has."""

from onboard.base.geo import ZERO, Motion
from onboard.base.schema import SYSTEM_IDS
from onboard.flight.health import Company
from onboard.flight.separation import Claims
from onboard.link.idset import IdSet
from onboard.settings import VehicleSettings
from onboard.swarm.surroundings import Surroundings

# Trusted for this long, an identity is taken for a real aircraft even after it is rejected. A
# ghost that slips through for a moment must not earn that.
_PROVEN_S = 2.0
# Claims that are not a neighbour's own are keyed past the system ids.
_RIVAL_KEY = SYSTEM_IDS
_TARGET_KEY = 2 * SYSTEM_IDS


class Lookout:
    def __init__(self, settings: VehicleSettings) -> None:
        self._own_id = settings.system_id
        self._roster = frozenset(settings.link.roster)
        self._trusted_rounds: dict[int, int] = {}
        self._proven_rounds = _PROVEN_S * settings.rate_hz

    def look(
        self, time_s: float, own: Motion | None, around: Surroundings
    ) -> tuple[Claims, Company]:
        here, trusted = own.position_ned_m if own else ZERO, around.trusted
        bodies = self._bodies(around.heard, trusted)
        tracks = dict(sorted(around.tracks.items()))
        tracks |= {_RIVAL_KEY + k: rival for k, rival in around.rivals.items()}
        if around.target_body:
            tracks[_TARGET_KEY] = around.target_body
        claims = Claims(
            {key: track.seen_from(here, time_s) for key, track in tracks.items()},
            # Nobody knows which of two positions is the drone, so neither steers the flock.
            trusted.difference(around.rivals) | {_TARGET_KEY},
            bodies | {_RIVAL_KEY + k for k in bodies} | {_TARGET_KEY},
            bodies - trusted,
        )
        return claims, self._company(around, bodies)

    def _bodies(self, heard: IdSet, trusted: IdSet) -> IdSet:
        """Those heard that are known to be real aircraft."""
        before = self._trusted_rounds
        proven = [k for k in heard - trusted if before.get(k, 0) >= self._proven_rounds]
        self._trusted_rounds = {k: before.get(k, 0) + 1 for k in (*trusted, *proven)}
        return trusted.union(proven, heard & self._roster)

    def _company(self, around: Surroundings, bodies: IdSet) -> Company:
        doubters = [report for report in around.reports if self._own_id not in report.trusted]
        return Company(
            heard=len(around.heard),
            bodies=len(bodies),
            impersonated=len(bodies.intersection(around.rivals)),
            measured=around.measured,
            accusers=sum(report.accuses(self._own_id) for report in doubters),
            supporters=len(around.reports) - len(doubters),
            id_taken=around.id_taken,
        )
