"""Says what this drone must keep clear of, and what company it has."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from onboard.base.geo import ZERO, LocalFrame, Motion, Vector, moved
from onboard.base.schema import SYSTEM_IDS
from onboard.control.hearsay import Hearsay
from onboard.control.separation import Claims
from onboard.control.silent import Column, SilentDrone
from onboard.flight.health import Company
from onboard.flight.spacing import layer_m
from onboard.flight.vehicle import Mode
from onboard.link.extension import Kind
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.condition import Condition, Quality, decode_condition
from onboard.link.records.hazards import Hazards, LastHeard
from onboard.link.telemetry import Heartbeat, MalformedError
from onboard.link.track import Track
from onboard.settings import VehicleSettings
from onboard.swarm.surroundings import Surroundings

# Trusted for this long, an identity is taken for a real aircraft even after it is rejected or
# falls silent. A ghost that slips through for a moment must not earn that.
_PROVEN_S = 2.0
# Silent for this long, and for this many positions, a neighbour may be stopping. Loss alone does
# that now and then, but only for a round or two, which is too short to move a drone.
_QUIET_S = 0.5
_QUIET_POSITIONS = 4
# A neighbour this far below has begun to leave the flock.
_LEAVING_LAYERS = 0.25
_GROUND_M = 2.0
# Longer than a battery lasts in a hover.
_REMEMBERED_S = 3600.0
# PX4 stops a drone within this many seconds of its velocity.
_STOPPING_S = 0.8
# A drone takes its transmitter for dead when over this share of its neighbours do not hear it.
_UNHEARD_SHARE = 2 / 3
# Claims that are not a neighbour's own are keyed past the system ids. See `Claims.motions`.
_RIVAL_KEY = SYSTEM_IDS
_TARGET_KEY = 2 * SYSTEM_IDS


class Traffic(NamedTuple):
    """Everything else in the air. `claims.newcomers` says which of these ids share one bound."""

    claims: Claims
    neighbours: Mapping[int, Motion]
    """The trusted ones that are being heard."""
    target: Motion | None
    """The named system that the flock follows, where it really is."""
    silent: Mapping[int, Column]
    places: Mapping[int, Motion]
    """Where silent drones are if they still keep their places."""
    stopping: Mapping[int, Column]
    """Neighbours that are heard, and that are stopping or landing whatever is in their way."""
    failing: IdSet
    """Neighbours that are losing their positions."""
    cut_off: bool
    """This drone has lost its flock: it hears nobody, or nobody hears it."""


@dataclass(slots=True)
class _Acquaintance:
    """An identity that has been trusted."""

    track: Track
    trusted_rounds: int = 0
    newcomer: bool = False
    silence: SilentDrone | None = None


class Lookout:
    def __init__(self, settings: VehicleSettings, dropped: Counter[str]) -> None:
        self._settings = settings
        self._dropped = dropped
        self._own_id = settings.system_id
        self._roster = frozenset(settings.link.roster)
        self._proven_rounds = _PROVEN_S * settings.rate_hz
        period_s = max(settings.link.timing.position_s, 1 / settings.rate_hz)
        self._quiet_s = max(_QUIET_S, _QUIET_POSITIONS * period_s)
        self._leaving_m = _LEAVING_LAYERS * layer_m(settings.flock)
        self._known: dict[int, _Acquaintance] = {}
        self._frame = LocalFrame(settings.origin)
        self._hearsay = Hearsay(settings, dropped)
        self._awaited: IdSet = NOBODY
        """Those that had yet to be vetted when this drone was already flocking."""
        self._was_heard = False
        self._has_heard = False
        self._first_look_s: float | None = None
        self.conditions: dict[int, Condition] = {}
        """The last that each identity has sent."""

    def look(
        self, time_s: float, own: Motion | None, goal: Motion | None, around: Surroundings
    ) -> tuple[Traffic, Company]:
        """`goal` is None unless the flock is following it."""
        self._read_conditions(around)
        self._update_acquaintances(time_s, own, around, flocking=goal is not None)
        self._hearsay.update(
            time_s,
            around.records.get(Kind.HAZARDS, ()),
            voters=around.trusted - around.newcomers,
            known=frozenset({*self._known, self._own_id}),
        )
        bodies = around.heard & (self._known.keys() | self._roster | self._hearsay.rejected)
        newcomers = frozenset(k for k, known in self._known.items() if known.newcomer)
        company = self._company(time_s, around, bodies, newcomers)

        silent = {k: known.silence for k, known in sorted(self._known.items()) if known.silence}
        silent |= self._hearsay.silent
        places = {k: drone.place(time_s, goal) for k, drone in silent.items()}
        speaking = bodies.difference(silent)
        alone = bool(silent) and not speaking
        dodged = self._earlier_casualties(silent) if alone else silent
        tracks = {
            k: track
            for k, track in sorted(around.tracks.items())
            if k not in silent and not self._has_landed(track, around.heartbeats.get(k))
        }
        # Nobody knows which of two positions is the drone, so neither steers the flock.
        trusted = around.trusted.intersection(tracks).difference(around.rivals)
        passive = {k for k in speaking & tracks.keys() if self._is_passive(k, around)}
        rivals = {_RIVAL_KEY + k for k in bodies}
        # A blind drone that dodges an earlier casualty must not swerve into those beside it.
        beside = {k: place for k, place in places.items() if place and dodged and k not in dodged}
        # Vetting can be slow on a poor link. Until then these are dodged as newcomers are.
        awaited = around.awaited - bodies - silent.keys()
        claims = Claims(
            _claimed_motions(time_s, own, tracks, around) | _abreast(own, beside),
            trusted=trusted | {_TARGET_KEY},
            bodies=bodies | awaited | dodged.keys() | beside.keys() | rivals | {_TARGET_KEY},
            rejected=speaking - around.trusted,
            unyielding=(speaking - trusted) | awaited | passive | rivals | beside.keys(),
            newcomers=newcomers | awaited | {_RIVAL_KEY + k for k in newcomers},
            newcomers_push=not newcomers.isdisjoint(trusted | dodged.keys()),
        )
        traffic = Traffic(
            claims,
            neighbours={k: _motion(tracks[k], time_s) for k in sorted(trusted)},
            target=_motion(around.target_body, time_s) if around.target_body else None,
            silent={k: drone.column(time_s) for k, drone in dodged.items()},
            places={k: place for k, place in places.items() if place and k in dodged},
            stopping={
                k: Column(*_motion(tracks[k], time_s), 0.0, (0.0, _STOPPING_S))
                for k in sorted(passive)
                if not _is_climbing_away(around.heartbeats.get(k))
            },
            failing=frozenset(k for k in bodies if self._is_failing(k)),
            cut_off=alone or company.unheard or company.isolated,
        )
        return traffic, company

    def hazards(self, time_s: float, trusted: IdSet) -> Hazards:
        """What to tell the neighbours. Hearsay is not passed on, so no rumour lives on."""
        founders = {
            k: known
            for k, known in self._known.items()
            if known.trusted_rounds >= self._proven_rounds and not known.newcomer
        }
        silent = {
            k: LastHeard(
                time_s - known.track.heard_s,
                self._frame.to_global(known.track.position_ned_m),
                known.track.velocity_ned_mps[:2],
            )
            for k, known in founders.items()
            # One without a position is on the ground before anyone could arrive.
            if known.silence and not known.silence.adrift
        }
        heard = (k for k, known in founders.items() if time_s - known.track.heard_s < self._quiet_s)
        return Hazards(frozenset(heard) - trusted, silent)

    def _earlier_casualties(self, silent: dict[int, SilentDrone]) -> dict[int, SilentDrone]:
        """What a drone that hears nobody must still dodge.

        Those that vanished together have probably lost this drone, or the whole link. Either way
        they keep their places, as this drone does.
        """
        together_s = max(drone.heard_s for drone in silent.values()) - self._quiet_s
        return {
            k: each for k, each in silent.items() if each.heard_s < together_s or each.was_leaving
        }

    def _is_passive(self, identity: int, around: Surroundings) -> bool:
        """It gives way to nobody, because PX4 or a pilot flies it or because it cannot hear."""
        if condition := self.conditions.get(identity):
            return condition.cut_off or not condition.offboard
        heartbeat = around.heartbeats.get(identity)
        return heartbeat is not None and heartbeat.custom_mode != Mode.OFFBOARD

    def _read_conditions(self, around: Surroundings) -> None:
        for sender, body in around.records.get(Kind.CONDITION, ()):
            try:
                self.conditions[sender] = decode_condition(body)
            except MalformedError as error:
                self._dropped[str(error)] += 1

    def _has_landed(self, track: Track, heartbeat: Heartbeat | None) -> bool:
        """A heartbeat alone is not enough: a forged one would make a drone invisible."""
        low = -track.position_ned_m[2] < max(self._settings.fence.floor_m, _GROUND_M)
        return heartbeat is not None and not heartbeat.armed and low

    def _is_failing(self, identity: int) -> bool:
        return identity in self.conditions and self.conditions[identity].quality != Quality.GOOD

    def _update_acquaintances(
        self, time_s: float, own: Motion | None, around: Surroundings, *, flocking: bool
    ) -> None:
        self._awaited |= around.awaited if flocking else NOBODY
        for k in around.trusted & around.tracks.keys():
            known = self._known.setdefault(k, _Acquaintance(around.tracks[k]))
            known.trusted_rounds += time_s - around.tracks[k].heard_s < self._quiet_s
            known.newcomer = k in around.newcomers
            if k in self._awaited and not known.newcomer:
                # It took off with the fleet, so this is slow vetting and no passing slip.
                known.trusted_rounds = max(known.trusted_rounds, math.ceil(self._proven_rounds))
        for k, known in list(self._known.items()):
            known.track = around.tracks.get(k, known.track)
            silent_s = time_s - known.track.heard_s
            landed = self._has_landed(known.track, around.heartbeats.get(k))
            proven = known.trusted_rounds >= self._proven_rounds
            if not (proven or k in around.trusted) or silent_s > _REMEMBERED_S:
                del self._known[k]
            elif silent_s < self._quiet_s or not proven or landed:
                known.silence = None
            elif known.silence is None or known.silence.heard_s != known.track.heard_s:
                known.silence = SilentDrone(
                    self._settings, known.track, follows_our_rule=k in self.conditions
                )
                below_m = known.track.position_at(time_s)[2] - own.position_ned_m[2] if own else 0
                known.silence.was_leaving = below_m > self._leaving_m
            if known.silence:
                known.silence.adrift = self._is_failing(k)

    def _contact_is_due(self, time_s: float) -> bool:
        """Only the settings can tell a radio that never worked from a drone that flies alone."""
        if self._first_look_s is None:
            self._first_look_s = time_s
        listened_s = time_s - self._first_look_s
        return self._settings.link.expect_neighbours and listened_s >= self._quiet_s

    def _company(
        self, time_s: float, around: Surroundings, bodies: IdSet, newcomers: IdSet
    ) -> Company:
        """Newcomers have no say here, so that no number of them can stop this drone."""
        reports = [report for report in around.reports if report.sender not in newcomers]
        doubters = [report for report in reports if self._own_id not in report.trusted]
        hearers = sum(self._own_id in report.heard for report in reports)
        self._was_heard |= hearers > 0
        self._has_heard |= bool(around.heard)
        contact_is_due = self._contact_is_due(time_s)
        most_miss_it = len(reports) - hearers > _UNHEARD_SHARE * len(reports)
        return Company(
            heard=len(around.heard),
            bodies=len(bodies),
            impersonated=len((bodies - newcomers).intersection(around.rivals)),
            measured=around.measured,
            accusers=sum(report.accuses(self._own_id) for report in doubters),
            supporters=len(reports) - len(doubters),
            id_taken=around.id_taken,
            unheard=most_miss_it and (self._was_heard or contact_is_due),
            isolated=contact_is_due and not self._has_heard,
        )


def _motion(track: Track, time_s: float) -> Motion:
    return Motion(track.position_at(time_s), track.velocity_ned_mps)


def _abreast(own: Motion | None, places: Mapping[int, Motion]) -> dict[int, tuple[Vector, Vector]]:
    """Claims for drones that keep these places. Each may be at this drone's height."""
    if own is None:
        return {}
    return {
        k: ((*moved(position, own.position_ned_m, -1)[:2], 0.0), (*velocity[:2], 0.0))
        for k, (position, velocity) in places.items()
    }


def _is_climbing_away(heartbeat: Heartbeat | None) -> bool:
    return heartbeat is not None and heartbeat.custom_mode in (Mode.RETURN, Mode.TAKEOFF)


def _claimed_motions(
    time_s: float, own: Motion | None, tracks: Mapping[int, Track], around: Surroundings
) -> dict[int, tuple[Vector, Vector]]:
    claimed = {**tracks, **{_RIVAL_KEY + k: rival for k, rival in around.rivals.items()}}
    if around.target_body:
        claimed[_TARGET_KEY] = around.target_body
    here = own.position_ned_m if own else ZERO
    return {key: track.seen_from(here, time_s) for key, track in claimed.items()}
