"""What one round of vetting found, in the form that other programs are given."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from onboard.agent import Agent, Inputs, Outputs
from onboard.base.geo import LocalFrame, Motion, Vector

FORMAT = "crowdvet-feed"
VERSION = 1
"""It rises only if a key is removed or changes its meaning. Keys may be added at any time."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Place:
    """Where something is at the time of the round, and how it is moving."""

    latitude_deg: float
    longitude_deg: float
    altitude_m: float
    """Above mean sea level."""
    position_ned_m: Vector
    """North, east and down from the fleet's origin."""
    velocity_ned_mps: Vector


@dataclass(frozen=True, kw_only=True, slots=True)
class Neighbour(Place):
    """An identity that is being heard. Its place is its own claim, carried forward to now."""

    id: int
    trusted: bool
    """The verdict. One that is not trusted may still be a real aircraft."""
    evidence: int
    """What this drone's own radio says, from -7 (fake) to 7 (genuine), before the vote."""
    newcomer: bool
    """It is trusted, but is no founder. Let all newcomers together count as one."""
    shares_radio: bool
    misplaced: bool
    """The radio's measurements do not fit the place that it claims."""
    duplicate: bool
    """Two transmitters use this id, and neither can prove that it is theirs."""
    age_s: float
    """Since its last position arrived."""


@dataclass(frozen=True, kw_only=True, slots=True)
class Findings:
    id: int
    time_s: float
    unix_s: float
    own: Place | None
    """None while this drone has no position."""
    target: Place | None
    """The system that `target.system_id` names, at the origin's altitude. None while it is lost."""
    measured: bool
    """The radio measured a neighbour in this round. Without that, verdicts cannot change."""
    neighbours: tuple[Neighbour, ...]
    """By id."""
    graph: Mapping[int, tuple[int, ...]]
    """FRAM's result: each drone that trusted links lead to, and its own trusted neighbours."""

    @property
    def trusted(self) -> tuple[Neighbour, ...]:
        return tuple(each for each in self.neighbours if each.trusted)

    def to_json(self) -> str:
        """One line of the feed, without its line end."""
        message = {"format": FORMAT, "version": VERSION, **_fields(self)}
        return json.dumps(message, default=_fields, separators=(",", ":"))


def findings_of(agent: Agent, inputs: Inputs, outputs: Outputs) -> Findings:
    """For the round that `agent` has just run."""
    around, scorers, time_s = outputs.around, agent.node.pipeline.scoring, inputs.time_s
    assert around is not None
    frame, duplicates = LocalFrame(agent.settings.origin), agent.duplicates
    levels = dict(
        zip(sorted(agent.node.table.heard), agent.node.verdicts.levels.tolist(), strict=True)
    )
    neighbours = (
        Neighbour(
            **_place(frame, Motion(track.position_at(time_s), track.velocity_ned_mps)),
            id=identity,
            trusted=identity in around.trusted,
            evidence=levels.get(identity, 0),
            newcomer=identity in around.newcomers,
            shares_radio=identity in scorers.shared_radio,
            misplaced=identity in scorers.misplaced,
            duplicate=identity in duplicates,
            age_s=round(time_s - track.heard_s, 3),
        )
        for identity, track in sorted(around.tracks.items())
    )
    return Findings(
        id=agent.settings.system_id,
        time_s=time_s,
        unix_s=inputs.unix_s,
        own=Place(**_place(frame, outputs.own)) if outputs.own else None,
        target=Place(**_place(frame, around.target)) if around.target else None,
        measured=bool(around.measured),
        neighbours=tuple(neighbours),
        graph={drone: tuple(sorted(near)) for drone, near in sorted(agent.graph().items())},
    )


def _place(frame: LocalFrame, motion: Motion) -> dict[str, Any]:
    """Rounded to what MAVLink can carry, which keeps the lines short."""
    latitude_deg, longitude_deg, altitude_m = frame.to_global(motion.position_ned_m)
    return {
        "latitude_deg": round(latitude_deg, 7),
        "longitude_deg": round(longitude_deg, 7),
        "altitude_m": round(altitude_m, 3),
        "position_ned_m": tuple(round(value, 3) for value in motion.position_ned_m),
        "velocity_ned_mps": tuple(round(value, 3) for value in motion.velocity_ned_mps),
    }


def _fields(record: Place | Findings) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}
