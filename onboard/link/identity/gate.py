"""Lets through only what an id's holder really sent, and only once."""

from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from typing import NamedTuple

from onboard.link.extension import Kind
from onboard.link.identity.bundles import Bundle
from onboard.link.identity.enrolment import PublicKey, decode_key
from onboard.link.identity.freshness import CLOCK_TOLERANCE_S, Freshness
from onboard.link.identity.keyring import Holder, Keyring
from onboard.link.identity.proof import Proof
from onboard.link.telemetry import MalformedError

# A check takes 60 µs on a server core. 2,000 forgeries a second need 100 in a round.
_MOST_CHECKS = 256


class Parcel(NamedTuple):
    """A bundle that may be acted on."""

    bundle: Bundle
    proven: bool
    delay_s: float = 0.0
    """How much later it came than its sender's datagrams usually do."""


@dataclass(slots=True)
class Admission:
    parcels: list[Parcel] = field(default_factory=list)
    commands: list[bytes] = field(default_factory=list)
    """From bundles that hold nothing else. Only the operator's signature can vouch for them."""
    forged: list[Bundle] = field(default_factory=list)
    """They claim an id that somebody else holds."""
    echoed: list[Bundle] = field(default_factory=list)
    """They repeat a proof that has been accepted already."""
    two_faced: set[int] = field(default_factory=set)
    """Holders that signed two different datagrams with one stamp, which no honest drone does."""


class Gate:
    def __init__(self, keyring: Keyring, dropped: Counter[str], most_delay_s: float) -> None:
        self._keyring = keyring
        self._dropped = dropped
        self._most_delay_s = most_delay_s

    def admit(
        self,
        time_s: float,
        unix_s: float | None,
        bundles: Sequence[Bundle],
        favoured: Container[int] = (),
    ) -> Admission:
        """`unix_s` is None if the fleet shares no clock. A flood serves `favoured` ids first."""
        admission = Admission()
        for bundle in self._affordable(time_s, bundles, favoured):
            try:
                if bundle.proof:
                    self._admit_proven(time_s, unix_s, bundle, bundle.proof, admission)
                else:
                    self._admit_unproven(time_s, bundle, admission)
            except MalformedError as error:
                self._dropped[str(error)] += 1
        return admission

    def _affordable(
        self, time_s: float, bundles: Sequence[Bundle], favoured: Container[int]
    ) -> Sequence[Bundle]:
        """In a flood the senders take turns, and each one's bundles are drawn by lot."""
        if len(bundles) <= _MOST_CHECKS:
            return bundles
        proofs = [(index, each.proof) for index, each in enumerate(bundles) if each.proof]
        # The draw depends only on the inputs, so a replay makes the same one.
        salt = float(time_s).hex().encode()
        proofs.sort(key=lambda item: sha256(salt + item[1].signature).digest())
        turns: Counter[int] = Counter()
        queue = []
        for index, _ in proofs:
            sender = bundles[index].sender
            turns[sender] += 1
            # A favoured sender gets eight turns for each one of a stranger's.
            queue.append((turns[sender] * (1 if sender in favoured else 8), index))
        unread = {index for _, index in sorted(queue)[_MOST_CHECKS:]}
        self._dropped.update(["flood"] * len(unread))
        return [each for index, each in enumerate(bundles) if index not in unread]

    def _admit_unproven(self, time_s: float, bundle: Bundle, admission: Admission) -> None:
        if not bundle.messages and all(kind == Kind.COMMAND for kind, _ in bundle.records):
            # A command carries the operator's own signature. So it is passed on whoever holds the
            # id that it came under, and does not count as a sign of that id.
            admission.commands += [body for _, body in bundle.records]
            return
        sender, holder = bundle.sender, self._keyring.holders.get(bundle.sender)
        if holder is None or holder.key:
            if not self._keyring.may_take(time_s, sender, None):
                raise self._refusal(bundle, admission, "unproven")
            holder = self._hand_over(time_s, sender, None, admission)
        holder.heard_s = time_s
        admission.parcels.append(Parcel(bundle, proven=False))

    def _admit_proven(
        self,
        time_s: float,
        unix_s: float | None,
        bundle: Bundle,
        proof: Proof,
        admission: Admission,
    ) -> None:
        keyring, sender, stamp = self._keyring, bundle.sender, proof.stamp
        holder = keyring.holders.get(sender)
        announced = None if bundle.key_record is None else decode_key(bundle.key_record)
        if holder and holder.key and (announced is None or announced.key == holder.key):
            key = holder.key
        else:
            key, holder = self._challenger(time_s, bundle, announced, admission), None
        if not bundle.is_signed_by(key):
            raise self._refusal(bundle, admission, "bad proof")

        freshness = holder.freshness if holder else Freshness()
        delay_s = freshness.delay_s(time_s, stamp)
        if delay_s > self._most_delay_s or not freshness.is_new(time_s, stamp, unix_s):
            raise MalformedError(self._why_stale(unix_s, bundle, proof, holder, admission))
        holder = holder or self._hand_over(time_s, sender, key, admission)
        holder.heard_s = time_s
        holder.freshness.accept(time_s, stamp, delay_s)
        holder.recent.append(proof)
        if announced:
            keyring.note_enrolment(sender, announced)
        admission.parcels.append(Parcel(bundle, True, delay_s))

    def _hand_over(
        self, time_s: float, identity: int, key: bytes | None, admission: Admission
    ) -> Holder:
        if identity in self._keyring.holders:
            # What the last holder sent in this round must not pass for the new one's.
            admission.parcels = [p for p in admission.parcels if p.bundle.sender != identity]
        return self._keyring.hand_to(time_s, identity, key)

    def _challenger(
        self, time_s: float, bundle: Bundle, announced: PublicKey | None, admission: Admission
    ) -> bytes:
        """The key of a sender that does not hold the id, if it may take it."""
        keyring, sender = self._keyring, bundle.sender
        if announced and keyring.may_take(time_s, sender, announced):
            return announced.key
        if announced or keyring.is_firmly_held(time_s, sender):
            raise self._refusal(bundle, admission, "another key")
        keyring.note_unchecked_proof(time_s, sender)
        raise MalformedError("key not yet known")

    def _why_stale(
        self,
        unix_s: float | None,
        bundle: Bundle,
        proof: Proof,
        holder: Holder | None,
        admission: Admission,
    ) -> str:
        """The cause to count for a sound proof that is not the newest, or that came too late."""
        recent = holder.recent if holder else ()
        twin = next((each for each in recent if each.stamp == proof.stamp), None)
        if twin and twin != proof:
            admission.two_faced.add(bundle.sender)
            return "two datagrams with one stamp"
        # It is an echo if we have accepted this proof, or if it is older than all that we remember.
        # Any other may just have been overtaken on the way.
        if twin or (recent and proof.stamp.ticks < recent[0].stamp.ticks):
            admission.echoed.append(bundle)
            return "echo"
        far_off = unix_s is not None and abs(proof.stamp.unix_s - unix_s) > CLOCK_TOLERANCE_S
        return "stamp from another time" if far_off else "duplicate or late"

    def _refusal(self, bundle: Bundle, admission: Admission, cause: str) -> MalformedError:
        if bundle.sender in self._keyring.holders:
            admission.forged.append(bundle)
        elif self._keyring.needs_enrolment(bundle.sender):
            cause = "not enrolled"
        return MalformedError(cause)
