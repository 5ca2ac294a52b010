"""The table of peers. Nothing else decides what standing a peer has."""

import math
from collections.abc import Collection, Container, Mapping

from onboard.link.idset import NOBODY, IdSet
from onboard.peers.founding import Together, ToldApart
from onboard.peers.holders import DISPLACED, Holders
from onboard.peers.members import Members
from onboard.peers.memory import Binding, Memory
from onboard.peers.peer import Peer
from onboard.peers.policy import Policy
from onboard.peers.sortie import Sortie
from onboard.peers.standing import Change, Standing

# Trusted for this long, a newcomer is taken for a real aircraft. A ghost that slips through for a
# moment must not earn that.
_AIRCRAFT_AFTER_S = 2.0


class PeerTable(Holders):
    """Each round calls `claim` for each new sender, then `take_roll`, and then `judge`."""

    def __init__(self, policy: Policy, members: Members | None = None) -> None:
        super().__init__(policy, members)
        self.sortie = Sortie()
        self.heard = self.trusted = self.founders = self.early = NOBODY
        """Views of the records, as of the last round. `early` were there at the start."""
        self.far_keys: Mapping[int, bytes | None] = {}
        """The key of each drone that started with the fleet, but out of earshot."""
        self.restored: list[int] = []
        """Ids that need no new vetting. Whoever vets empties it."""
        self.declared = NOBODY
        """Whom this drone tells the others that it trusts. Only in a drill is it not `trusted`."""
        self._together = Together(policy.scores_together, 2 * policy.silence_s)
        self._judged_s = math.inf

    @property
    def newcomers(self) -> IdSet:
        return self.trusted - self.founders

    @property
    def joined_late(self) -> bool:
        """Most of those that this drone takes to have started with it were flocking already."""
        if not self.policy.compares_founders:
            return False
        found = [self.peers[k].found_flocking for k in self.trusted & self.early]
        return found.count(True) >= max(found.count(False), 1)

    def remove(self, identity: int) -> None:
        super().remove(identity)
        self.heard -= {identity}
        self._take_stock()

    def lapse(self, peer: Peer) -> None:
        """It must be vetted again. A founder in flight, or an enrolled one, keeps its place."""
        keeps_place = peer.founder and (self.sortie.in_flight or bool(peer.enrolled_unix_s))
        peer.apply(Change.DOUBTED if keeps_place else Change.LAPSED)
        peer.trusted_s = 0.0
        self.lapsed.append(peer.system_id)
        if not keeps_place:
            peer.since_s = math.inf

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
            if peer.heard and not peer.founder and not (was_heard and peer.since_s <= time_s):
                peer.since_s = min(peer.since_s, time_s)
                self._together.forget(k)
            elif was_heard and not peer.heard and not self._outlasts_silence(peer):
                self.lapse(peer)
        # An unchanged set stays the same object, which spares the caches a comparison.
        self.heard = self.heard if heard == self.heard else heard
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
        self._judged_s, hopeful = time_s, []
        drilled = self.heard.intersection(self.drill or ())
        for k in self.heard - drilled:
            peer = self.peers[k]
            if (k in vetted) != peer.trusted:
                peer.apply(Change.VETTED if k in vetted else Change.DOUBTED)
                peer.trusted_s = 0.0
            if peer.spoke_s > peer.credited_s:
                self._credit(time_s, peer)
            if peer.founder:
                peer.awaited = False
                continue
            is_hopeful = self._may_found(peer)
            peer.awaited = is_hopeful and peer.standing is Standing.STRANGER and levels[k] >= 0
            peer.awaited &= self.policy.bounds_newcomers
            if is_hopeful and self.policy.compares_founders:
                hopeful.append(peer)
            elif is_hopeful:
                peer.apply(Change.FOUNDED)
        if hopeful:
            self._found(time_s, hopeful, levels, scored, told_apart)
        self._take_stock()
        self.declared = (self.trusted - drilled) | (vetted & drilled) if drilled else self.trusted

    def set_drill(self, ids: tuple[int, int] | None) -> None:
        """When a drill ends, its ghost is forgotten, and so is all that it made of its host."""
        if ids == self.drill:
            return
        if self.drill:
            ghost, host = self.drill
            self.remove(ghost)
            self.replaced.append(host)
            self.restored += [host] * (host in self.trusted)
        is_taken = ids and ids[0] in self.peers and self.peers[ids[0]].aircraft
        self.drill = None if is_taken else ids

    def _credit(self, time_s: float, peer: Peer) -> None:
        """Only time in which it is both trusted and sending counts in its favour."""
        elapsed_s = min(peer.spoke_s - peer.credited_s, self.policy.silence_s / 2)
        peer.credited_s = peer.spoke_s
        if not peer.trusted:
            return
        peer.trusted_s += elapsed_s
        peer.aircraft |= peer.trusted_s >= _AIRCRAFT_AFTER_S
        peer.earn_hold(time_s, elapsed_s)
        # A vetted sender with the same key, or the same lack of one, is that aircraft again.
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
        good = [p.system_id for p in hopeful if p.trusted or levels[p.system_id] > 0]
        bad = [p.system_id for p in hopeful if not p.trusted and levels[p.system_id] < 0]
        self._together.note(time_s, scored, good, bad)
        far = [p.system_id for p in hopeful if p.trusted and self._is_far_founder(p)]
        near = [p.system_id for p in hopeful if p.trusted and p.system_id not in far]
        founders = {peer.system_id for peer in self.peers.values() if peer.founder}
        chosen, obstacles = self._together.select(near, founders, told_apart)
        # Those that have drifted out of earshot were vetted beside these by drones in between.
        in_earshot = self.heard.intersection([*founders, *chosen])
        chosen += self._together.select(far, in_earshot, told_apart)[0]
        for k in chosen:
            self.peers[k].apply(Change.FOUNDED)
            self.peers[k].aircraft = True
        for k in () if self.sortie.in_flight else self.heard.intersection(obstacles):
            self.lapse(self.peers[k])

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

    def instate(self, time_s: float, identity: int) -> Peer:
        """Make it a founder without evidence, because that is known from elsewhere."""
        peer = self.peers.get(identity) or self._hand_over(time_s, identity, None)
        peer.apply(Change.VETTED)
        peer.apply(Change.FOUNDED)
        peer.aircraft, peer.since_s, peer.found_flocking = True, -math.inf, False
        return peer

    def resume(self, time_s: float, memory: Memory) -> None:
        """Carry on with the last run's sortie."""
        self.sortie.resume()
        for peer in self.peers.values():
            if peer.founder:
                peer.apply(Change.LAPSED)
        for k in memory.founders:
            stored = memory.bindings.get(k)
            key = bytes.fromhex(stored.key) if stored else None
            holder = self.peers.get(k)
            if holder.key == key if holder else not (key or self.refusal(k, 0)):
                peer = self.instate(time_s, k)
                if k in memory.trusted:
                    self.restored.append(k)
                else:
                    peer.apply(Change.DOUBTED)
        self._take_stock()
