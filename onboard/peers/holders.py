"""Which sender holds each system id. When an id changes hands, its new holder gets a new record."""

import math
from itertools import count

from onboard.base.schema import SYSTEM_IDS
from onboard.link.identity.enrolment import PublicKey
from onboard.peers.freshness import Freshness
from onboard.peers.members import Members
from onboard.peers.memory import Memory
from onboard.peers.peer import Peer
from onboard.peers.policy import Policy
from onboard.peers.reports import LatestReport

DISPLACED = SYSTEM_IDS
"""A silent aircraft whose id has passed to another sender is kept under its id plus this."""

# A holder that has not been vetted in this time gives way to the key that has waited longest.
_TRIAL_S = 8.0
_MOST_WAITING = 256


class Holders:
    def __init__(self, policy: Policy, members: Members | None = None) -> None:
        self.policy = policy
        self.members = members or Members(None)
        self.peers: dict[int, Peer] = {}
        self.replaced: list[int] = []
        """Ids of which all that was measured is void. Whoever keeps measurements empties it."""
        self.lapsed: list[int] = []
        """The same for ids that must be vetted again, though a bad record of them stands."""
        self.drill: tuple[int, int] | None = None
        """The ids of an ordered ghost and its host. They are vetted, but keep their standings."""
        self._serials = count()

    def keyless(self, time_s: float) -> set[int]:
        """The ids whose holders have been vetted without a key."""
        return {k for k, peer in self.peers.items() if not peer.key and peer.holds_id(time_s)}

    def enrolment_of(self, identity: int, public: PublicKey | None) -> int:
        return public.enrolled_unix_s(identity, self.members.operator_public) if public else 0

    def refusal(self, identity: int, enrolled_unix_s: int) -> str | None:
        """Why the operator's word keeps such a key from this id, if it does."""
        is_listed = self.members.is_listed(identity)
        if self.drill and identity == self.drill[0] and not is_listed:
            return None
        if not enrolled_unix_s:
            return "not enrolled" if is_listed or identity in self.policy.enrolled_only else None
        is_exempt = identity == self.policy.target_id and not is_listed
        is_revoked = not is_exempt and self.members.has_revoked(identity, enrolled_unix_s)
        return "revoked key" if is_revoked else None

    def claim(self, time_s: float, identity: int, public: PublicKey | None) -> Peer | None:
        """The new record of a sender that wants this id, or None if it may not have it now."""
        key, enrolled_s = public.key if public else None, self.enrolment_of(identity, public)
        holder = self.peers.get(identity)
        if self.refusal(identity, enrolled_s):
            return None
        if (
            holder
            and enrolled_s <= holder.enrolled_unix_s
            and not self._yields(time_s, holder, key)
        ):
            return None
        return self._hand_over(time_s, identity, key)

    def _yields(self, time_s: float, holder: Peer, key: bytes | None) -> bool:
        is_silent = time_s - holder.spoke_s > self.policy.silence_s
        if key is None and holder.key is None:
            return is_silent
        if holder.holds_id(time_s):
            return False
        if key is None or holder.key is None:
            # Keyless frames are the easiest to forge, so a key goes first, unless the id is known
            # to belong to an aircraft that has none.
            displaced = self.peers.get(holder.system_id + DISPLACED)
            return is_silent or (key is None) == bool(displaced and displaced.key is None)
        waiting = holder.waiting
        if key in waiting or len(waiting) < _MOST_WAITING:
            waiting[key] = time_s
        while waiting and time_s - waiting[first := next(iter(waiting))] > self.policy.waiting_s:
            del waiting[first]
        is_over = is_silent or time_s - holder.claimed_s > _TRIAL_S
        return is_over and key == next(iter(waiting), key)

    def _hand_over(self, time_s: float, identity: int, key: bytes | None) -> Peer:
        last = self.peers.get(identity)
        peer = Peer(identity, next(self._serials), key, time_s, LatestReport(identity))
        self.peers[identity] = peer
        if last is None:
            return peer
        peer.waiting = {other: at_s for other, at_s in last.waiting.items() if other != key}
        if key is None and last.key is None:
            # Nothing shows whether this is the same sender, so it is avoided but not believed.
            peer.aircraft, peer.held_until_s = last.aircraft, last.held_until_s
            peer.since_s = -math.inf if last.founder else math.inf
            self.lapsed.append(identity)
        else:
            self.replaced.append(identity)
        self._displace(time_s, last)
        return peer

    def _displace(self, time_s: float, last: Peer) -> None:
        """An aircraft that fell silent is still up there, whoever has its id."""
        place = last.system_id + DISPLACED
        is_silent = time_s - last.spoke_s > self.policy.silence_s
        if last.aircraft and last.track and is_silent and (last.founder or place not in self.peers):
            last.heard = last.awaited = False
            self.peers[place] = last

    def remove(self, identity: int) -> None:
        """Forget all about the id's holder."""
        if self.peers.pop(identity, None):
            self.replaced.append(identity)

    def revoke(self) -> None:
        """Take their ids from the keys that the list of members has revoked."""
        for k, peer in list(self.peers.items()):
            if k < DISPLACED and self.refusal(k, peer.enrolled_unix_s):
                self.remove(k)

    def load(self, time_s: float, memory: Memory) -> None:
        """Give the last run's keys their ids again. They have no standing yet."""
        operator = self.members.operator_public
        # A new operator's key revokes whatever the old one enrolled.
        same_operator = memory.operator == (operator.hex() if operator else None)
        for k, stored in memory.bindings.items():
            enrolled_s = stored.enrolled_unix_s
            if (same_operator or not enrolled_s) and not self.refusal(k, enrolled_s):
                peer = self._hand_over(-math.inf, k, bytes.fromhex(stored.key))
                peer.freshness = Freshness(stored.newest_ticks, stored.offset_s)
                peer.enrolled_unix_s, peer.can_answer = enrolled_s, stored.can_answer
                peer.held_until_s = time_s + stored.held_s
