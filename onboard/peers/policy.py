"""What a drone's settings and keys mean for its table of peers."""

import math
from collections.abc import Container
from typing import NamedTuple

from onboard.base.schema import SYSTEM_IDS
from onboard.peers.memory import Keys
from onboard.settings import VehicleSettings


class Policy(NamedTuple):
    silence_s: float
    """A peer that has sent no position for this long is not heard."""
    waiting_s: float = 6.0
    """A key that wants an id loses its turn if it is not heard for this long."""
    enrolled_only: Container[int | None] = ()
    """These ids can be held by nothing but an enrolled key."""
    target_id: int | None = None
    """It is no member of the fleet, so the list of members leaves it out without revoking it."""
    is_enrolled: bool = False
    """This drone's own key is enrolled, so the fleet's founders are its enrolled keys."""
    bounds_newcomers: bool = True
    """False for the defences that serve as baselines. There, all who are trusted are founders."""
    scores_together: int = 5
    """How often a founder must have been scored well beside each of the others."""

    @property
    def compares_founders(self) -> bool:
        return self.bounds_newcomers and not self.is_enrolled


def policy_of(settings: VehicleSettings, keys: Keys) -> Policy:
    link, trust, target_id = settings.link, settings.trust, settings.target.system_id
    drones = set(range(1, SYSTEM_IDS)) - {target_id} if link.closed else set()
    own = keys.own.public if keys.own else None
    return Policy(
        link.timing.silence_s,
        3 * link.timing.key_s,
        drones | {target_id} if link.proven_target else drones,
        target_id,
        bool(own and own.enrolled_unix_s(settings.system_id, keys.operator)),
        trust.defence == "crowd" and not trust.rule,
        math.ceil(trust.probation_rounds / 2),
    )
