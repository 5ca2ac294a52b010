"""The table of peers. Nothing else decides who holds an id, or what standing it has."""

import math
from collections.abc import Collection, Container, Mapping
from itertools import count
from typing import NamedTuple

from onboard.base.schema import SYSTEM_IDS
from onboard.link.identity.enrolment import PublicKey
from onboard.link.idset import NOBODY, IdSet
from onboard.peers.founding import Together, ToldApart
from onboard.peers.freshness import Freshness
from onboard.peers.members import Members
from onboard.peers.memory import Binding, Keys, Memory
from onboard.peers.peer import Peer
from onboard.peers.reports import LatestReport
from onboard.peers.sortie import Sortie
from onboard.peers.standing import Change, Standing
from onboard.settings import VehicleSettings

DISPLACED = SYSTEM_IDS
"""A silent aircraft whose id has passed to another sender is kept under its id plus this."""

# A holder that has not been vetted in this time gives way to the key that has waited longest.
_TRIAL_S = 8.0
_MOST_WAITING = 256
# Trusted for this long, a newcomer is taken for a real aircraft. A ghost that slips through for a
# moment must not earn that.
_AIRCRAFT_AFTER_S = 2.0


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


class PeerTable:
    """Each round calls `claim` for each new sender, then `take_roll`, and then `judge`."""

    def __init__(self, policy: Policy, members: Members | None = None) -> None:
        self.policy = policy
        self.members = members or Members(None)
        self.sortie = Sortie()
        self.peers: dict[int, Peer] = {}
        self.heard = self.trusted = self.founders = self.early = NOBODY
        """Views of the records, as of the last round. `early` were there at the start."""
        self.far_keys: Mapping[int, bytes | None] = {}
        """The key of each drone that started with the fleet, but out of earshot."""
        self.replaced: list[int] = []
        """Ids of which all that was measured is void. Whoever keeps measurements empties it."""
        self.lapsed: list[int] = []
        """The same for ids that must be vetted again, though a bad record of them stands."""
        self._together = Together(policy.scores_together, 2 * policy.silence_s)
        self._serials = count()
        self._judged_s = math.inf

    @property
    def newcomers(self) -> IdSet:
        return self.trusted - self.founders

    @property
    def joined_late(self) -> bool:
        """Most of those that this drone takes to have started with it were flocking already."""
        if self.policy.is_enrolled or not self.policy.bounds_newcomers:
            return False
        found = [self.peers[k].found_flocking for k in self.trusted & self.early]
        return found.count(True) >= max(found.count(False), 1)

    # Who holds an id

    def keyless(self, time_s: float) -> set[int]:
        """The ids whose holders have been vetted without a key."""
        return {k for k, peer in self.peers.items() if not peer.key and peer.holds_id(time_s)}

    def enrolment_of(self, identity: int, public: PublicKey | None) -> int:
        return public.enrolled_unix_s(identity, self.members.operator_public) if public else 0

    def refusal(self, identity: int, enrolled_unix_s: int) -> str | None:
        """Why the operator's word keeps such a key from this id, if it does."""
        is_listed = self.members.is_listed(identity)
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
        self._together.forget(identity)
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
            self._together.forget(identity)
            self.replaced.append(identity)
            self.heard -= {identity}
            self._take_stock()

    def revoke(self) -> None:
        """Take their ids from the keys that the list of members has revoked."""
        for k, peer in list(self.peers.items()):
            if k < DISPLACED and self.refusal(k, peer.enrolled_unix_s):
                self.remove(k)

    # Standing

    def lapse(self, peer: Peer) -> None:
        """It must be vetted again. A founder in flight, or an enrolled one, keeps its place."""
        keeps_place = peer.founder and (self.sortie.in_flight or bool(peer.enrolled_unix_s))
        peer.apply(Change.DOUBTED if keeps_place else Change.LAPSED)
        peer.trusted_s = 0.0
        self.lapsed.append(peer.system_id)
        if not keeps_place:
            peer.since_s = math.inf
            self._together.forget(peer.system_id)

    def take_roll(self, time_s: float, heard: IdSet, expelled: Container[int] = ()) -> None:
        """`heard` are the ids whose positions are arriving. A recording's need not claim first."""
        for k in heard.difference(self.peers):
            self._hand_over(time_s, k, None)
        for k, peer in self.peers.items():
            was_heard, peer.heard = peer.heard, k in heard
            if k in expelled:
                peer.apply(Change.EXPELLED)
            elif peer.standing is Standing.EXPELLED:
                peer.apply(Change.ADMITTED)
            if peer.heard:
                peer.since_s = min(peer.since_s, time_s)
            elif was_heard and not self._outlasts_silence(peer):
                self.lapse(peer)
        self.heard = heard
        self._take_stock()
        self.sortie.note_company(time_s, has_company=bool(heard or self.founders))

    def _outlasts_silence(self, peer: Peer) -> bool:
        """Nobody else's trust does, or one radio could collect trusted names one at a time."""
        in_flight = self.sortie.in_flight or not self.policy.bounds_newcomers
        return bool(peer.founder and peer.key and (in_flight or peer.enrolled_unix_s))

    def judge(
        self,
        time_s: float,
        vetted: IdSet,
        levels: Mapping[int, int],
        scored: Collection[int],
        told_apart: ToldApart,
    ) -> None:
        """Apply a round's verdicts. `levels` is this drone's own evidence on each id heard."""
        elapsed_s = min(max(time_s - self._judged_s, 0.0), self.policy.silence_s)
        self._judged_s, hopeful = time_s, []
        for k in self.heard:
            peer = self.peers[k]
            peer.apply(Change.VETTED if k in vetted else Change.DOUBTED)
            if peer.trusted:
                peer.trusted_s += elapsed_s
                peer.earn_hold(time_s, elapsed_s)
                self._clear_displaced(peer)
            else:
                peer.trusted_s = 0.0
            is_hopeful = not peer.founder and self._may_found(peer)
            peer.awaited = is_hopeful and peer.standing is Standing.STRANGER and levels[k] >= 0
            peer.awaited &= self.policy.bounds_newcomers
            if is_hopeful:
                hopeful.append(peer)
            elif peer.trusted_s >= _AIRCRAFT_AFTER_S:
                peer.aircraft = True
        if hopeful:
            self._found(time_s, hopeful, levels, scored, told_apart)
        self._take_stock()

    def _clear_displaced(self, peer: Peer) -> None:
        """A vetted sender with the same key, or the same lack of one, is that aircraft again."""
        displaced = self.peers.get(peer.system_id + DISPLACED)
        if displaced and displaced.key == peer.key:
            del self.peers[peer.system_id + DISPLACED]
            if displaced.founder:
                peer.since_s = -math.inf

    def _is_far_founder(self, peer: Peer) -> bool:
        # An id alone is not enough, since a ghost could borrow it.
        return peer.key is not None and self.far_keys.get(peer.system_id) == peer.key

    def _may_found(self, peer: Peer) -> bool:
        if not self.policy.bounds_newcomers:
            return True
        if self.policy.is_enrolled:
            return bool(peer.enrolled_unix_s)
        return peer.since_s <= self.sortie.roll_closed_s or self._is_far_founder(peer)

    def _found(
        self,
        time_s: float,
        hopeful: list[Peer],
        levels: Mapping[int, int],
        scored: Collection[int],
        told_apart: ToldApart,
    ) -> None:
        hopeful.sort(key=lambda peer: (peer.since_s, peer.system_id))
        chosen = [peer.system_id for peer in hopeful if peer.trusted]
        if self.policy.bounds_newcomers and not self.policy.is_enrolled:
            good = [p.system_id for p in hopeful if p.trusted or levels[p.system_id] > 0]
            bad = [p.system_id for p in hopeful if not p.trusted and levels[p.system_id] < 0]
            self._together.note(time_s, scored, good, bad)
            founders = {peer.system_id for peer in self.peers.values() if peer.founder}
            far = [k for k in chosen if self._is_far_founder(self.peers[k])]
            near = [k for k in chosen if k not in far]
            chosen = self._together.select(near, founders, told_apart) if near else []
            # Those that have drifted out of earshot were vetted beside these by drones in between.
            in_earshot = self.heard.intersection([*founders, *chosen])
            chosen += self._together.select(far, in_earshot, told_apart) if far else []
        for k in chosen:
            self.peers[k].apply(Change.FOUNDED)
        for peer in hopeful:
            is_proven = peer.founder and self.policy.bounds_newcomers
            peer.aircraft |= is_proven or peer.trusted_s >= _AIRCRAFT_AFTER_S

    def _take_stock(self) -> None:
        peers = self.peers
        self.trusted = frozenset([k for k in self.heard if peers[k].trusted])
        self.founders = frozenset([k for k, p in peers.items() if p.founder and k < DISPLACED])
        self.early = self.founders.union(
            [k for k in self.heard - self.founders if self._may_found(peers[k])]
        )

    # Sorties and restarts

    def end_sortie(self) -> None:
        """Whoever starts with this drone next is a founder of that flight."""
        self.sortie.end()
        self.far_keys = {}
        self.peers = {k: peer for k, peer in self.peers.items() if k < DISPLACED}
        for peer in self.peers.values():
            peer.found_flocking = False
            if peer.founder and not (peer.heard or self._outlasts_silence(peer)):
                self.lapse(peer)
        self._take_stock()

    def memory(self, unix_s: float, uptime_s: float | None) -> Memory:
        now_s = self._judged_s if self._judged_s < math.inf else 0.0
        bindings = {
            k: Binding(
                peer.key.hex(),
                peer.enrolled_unix_s,
                peer.freshness.newest_ticks,
                round(peer.freshness.offset_s, 3),
                peer.can_answer,
                round(max(peer.held_until_s - now_s, 0.0), 3),
            )
            for k, peer in self.peers.items()
            if peer.key
            and k < DISPLACED
            and (peer.enrolled_unix_s or peer.held_until_s > -math.inf)
        }
        founders = sorted(self.founders) if self.sortie.in_flight else []
        trusted = [k for k in founders if k in bindings]
        operator = self.members.operator_public
        return Memory(
            unix_s,
            bindings,
            tuple(k for k in trusted if self.peers[k].standing is Standing.FOUNDER),
            tuple(founders),
            operator.hex() if operator else None,
            tuple(self.members.bodies),
            uptime_s,
        )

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

    def instate(self, time_s: float, identity: int) -> Peer:
        """Make it a founder without evidence, because that is known from elsewhere."""
        peer = self.peers.get(identity) or self._hand_over(time_s, identity, None)
        peer.apply(Change.VETTED)
        peer.apply(Change.FOUNDED)
        peer.aircraft, peer.since_s, peer.found_flocking = True, -math.inf, False
        return peer

    def resume(self, time_s: float, memory: Memory) -> IdSet:
        """Carry on with the last run's sortie. Returns the founders that need no new vetting."""
        self.sortie.resume()
        for peer in self.peers.values():
            if peer.founder:
                peer.apply(Change.LAPSED)
        trusted = set()
        for k in memory.founders:
            stored = memory.bindings.get(k)
            key = bytes.fromhex(stored.key) if stored else None
            holder = self.peers.get(k)
            if holder.key == key if holder else not (key or self.refusal(k, 0)):
                peer = self.instate(time_s, k)
                if k in memory.trusted:
                    trusted.add(k)
                else:
                    peer.apply(Change.DOUBTED)
        self._take_stock()
        return frozenset(trusted)
