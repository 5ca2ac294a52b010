"""Which key holds each system id.

Whoever is heard first holds an id on trial. Vetting then binds the id to that key for good, and
only an enrolment by the operator can move it. A sender without a key, such as a plain PX4
vehicle, can hold an id too, but only for as long as it is heard.
"""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from onboard.link.identity.enrolment import PublicKey
from onboard.link.identity.freshness import Freshness
from onboard.link.identity.proof import Proof

# A holder that has not been vetted in this time must give way to another. Otherwise anyone could
# block an id by claiming it first.
_TRIAL_S = 8.0
# A sender is settled as keyless only after this long without a proof. One whose key has yet to
# arrive looks keyless whenever one of its proofs is lost.
_PROOFLESS_S = 5.0
_REMEMBERED_PROOFS = 32


class Binding(NamedTuple):
    """What is stored of a bound id, so that it outlasts a restart."""

    key: str
    """In hex."""
    enrolled_unix_s: int
    newest_ticks: int


@dataclass(slots=True)
class Holder:
    key: bytes | None
    since_s: float
    heard_s: float
    enrolled_unix_s: int = 0
    settled: bool = False
    """Its trial is over."""
    bound: bool = False
    """It keeps the id through silence."""
    freshness: Freshness = field(default_factory=Freshness)
    announced: PublicKey | None = None
    """The key as its holder last sent it, with any enrolment."""
    recent: deque[Proof] = field(default_factory=lambda: deque(maxlen=_REMEMBERED_PROOFS))


class Keyring:
    def __init__(
        self,
        operator_public: bytes | None,
        silence_s: float,
        enrolled_only: Iterable[int] = (),
        stored: Mapping[int, Binding] | None = None,
    ) -> None:
        """The ids in `enrolled_only` can be held by nothing but an enrolled key."""
        self.operator_public = operator_public
        self.holders: dict[int, Holder] = {}
        self.handed_over: list[int] = []
        """Ids that have passed to another holder. The owner of the keyring empties it."""
        self._silence_s = silence_s
        self._enrolled_only = frozenset(enrolled_only)
        self._proof_heard_s: dict[int, float] = {}
        self._vetted_keyless: set[int] = set()
        for identity, (key, enrolled_s, ticks) in (stored or {}).items():
            if enrolled_s or identity not in self._enrolled_only:
                freshness = Freshness(ticks)
                self.holders[identity] = Holder(
                    bytes.fromhex(key), -math.inf, -math.inf, enrolled_s, True, True, freshness
                )

    def key_of(self, identity: int) -> bytes | None:
        holder = self.holders.get(identity)
        return holder.key if holder else None

    def keyless(self) -> set[int]:
        """The ids whose holders have been vetted without a key."""
        return {k for k, holder in self.holders.items() if holder.settled and not holder.key}

    def is_enrolled(self, identity: int) -> bool:
        return identity in self.holders and self.holders[identity].enrolled_unix_s > 0

    def is_bound(self, identity: int) -> bool:
        return identity in self.holders and self.holders[identity].bound

    def is_firmly_held(self, time_s: float, identity: int) -> bool:
        holder = self.holders.get(identity)
        return bool(holder and holder.settled and time_s - holder.heard_s <= self._silence_s)

    def needs_enrolment(self, identity: int) -> bool:
        return identity in self._enrolled_only

    def bindings(self) -> dict[int, Binding]:
        return {
            identity: Binding(each.key.hex(), each.enrolled_unix_s, each.freshness.newest_ticks)
            for identity, each in self.holders.items()
            if each.bound and each.key
        }

    def may_take(self, time_s: float, identity: int, public: PublicKey | None) -> bool:
        """Whether `public`, or a sender without a key, may replace the id's holder."""
        enrolled_s = public.enrolled_unix_s(identity, self.operator_public) if public else 0
        holder = self.holders.get(identity)
        if enrolled_s:
            return holder is None or enrolled_s > holder.enrolled_unix_s
        if identity in self._enrolled_only or (holder and holder.bound):
            return False
        if holder is None or time_s - holder.heard_s > self._silence_s:
            return True
        if holder.settled:
            return False
        # Keyless frames are the easiest to forge, so a key goes first, unless this id is known
        # to belong to a vehicle that has none.
        if (holder.key is None) != (public is None):
            return (public is None) == (identity in self._vetted_keyless)
        return time_s - holder.since_s > _TRIAL_S

    def hand_to(self, time_s: float, identity: int, key: bytes | None) -> Holder:
        if identity in self.holders:
            self.handed_over.append(identity)
        holder = self.holders[identity] = Holder(key, time_s, time_s)
        return holder

    def note_enrolment(self, identity: int, public: PublicKey) -> None:
        """The holder has announced its key. An enrolled key is bound without being vetted."""
        holder = self.holders[identity]
        holder.announced = public
        enrolled_s = public.enrolled_unix_s(identity, self.operator_public)
        if enrolled_s > holder.enrolled_unix_s:
            holder.enrolled_unix_s, holder.settled, holder.bound = enrolled_s, True, True

    def note_unchecked_proof(self, time_s: float, identity: int) -> None:
        self._proof_heard_s[identity] = time_s

    def settle(self, time_s: float, identities: Iterable[int], *, bind: bool = True) -> None:
        """End these holders' trials. Without `bind`, silence still frees their ids."""
        for identity in identities:
            holder = self.holders.get(identity)
            if holder is None or holder.bound:
                continue
            if holder.key:
                holder.settled, holder.bound = True, bind
            elif time_s - self._proof_heard_s.get(identity, -math.inf) > _PROOFLESS_S:
                holder.settled = True
                self._vetted_keyless.add(identity)
