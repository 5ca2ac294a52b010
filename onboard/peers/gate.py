"""Lets through only what an id's holder really sent, only once, and only while it is new."""

from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from typing import NamedTuple

from onboard.link.extension import Kind
from onboard.link.identity import challenge
from onboard.link.identity.bundles import Bundle
from onboard.link.identity.enrolment import PublicKey, decode_key
from onboard.link.identity.proof import Proof
from onboard.link.telemetry import MalformedError
from onboard.peers.freshness import CLOCK_TOLERANCE_S, Age
from onboard.peers.peer import Peer
from onboard.peers.table import PeerTable

# A check takes 60 µs on a server core. 2,000 forgeries a second need 100 in a round.
_MOST_CHECKS = 256
# A sender whose new datagrams still come has not changed its clock, and is not challenged.
_QUIET_S = 0.15


class Accepted(NamedTuple):
    """A bundle that may be acted on."""

    bundle: Bundle
    peer: Peer
    delay_s: float = 0.0
    """How much later it came than its sender's datagrams usually do."""


@dataclass(slots=True)
class Admission:
    accepted: list[Accepted] = field(default_factory=list)
    commands: list[bytes] = field(default_factory=list)
    """From bundles that hold nothing else. Only the operator's signature can vouch for them."""
    forged: list[Bundle] = field(default_factory=list)
    """They claim an id that somebody else holds."""
    echoed: list[Bundle] = field(default_factory=list)
    """They repeat a proof that has been accepted already."""
    two_faced: set[int] = field(default_factory=set)
    """Holders that signed two different datagrams with one stamp, which no honest drone does."""
    to_challenge: dict[int, bytes] = field(default_factory=dict)
    """The number to send to each sender that may be a recording."""
    challenges: dict[int, bytes] = field(default_factory=dict)
    """Each sender's CHALLENGE record. It is answered even if its sender is in doubt itself."""


class Gate:
    def __init__(
        self, table: PeerTable, dropped: Counter[str], most_delay_s: float, *, can_ask: bool
    ) -> None:
        """Without `can_ask` it only listens, so it must take a changed clock on trust."""
        self._table = table
        self._dropped = dropped
        self._most_delay_s = most_delay_s
        self._can_ask = can_ask
        self._time_s = self._unix_s = 0.0
        self._shares_clock = False

    def admit(
        self,
        time_s: float,
        unix_s: float,
        bundles: Sequence[Bundle],
        favoured: Container[int] = (),
        *,
        shares_clock: bool,
    ) -> Admission:
        """A flood serves the `favoured` ids first."""
        self._time_s, self._unix_s, self._shares_clock = time_s, unix_s, shares_clock
        admission = Admission()
        for bundle in self._affordable(bundles, favoured):
            try:
                if bundle.proof:
                    self._admit_proven(bundle, bundle.proof, admission)
                else:
                    self._admit_unproven(bundle, admission)
            except MalformedError as error:
                self._dropped[str(error)] += 1
        # What an id's last holder sent in this round must not pass for the new one's.
        peers = self._table.peers
        admission.accepted = [a for a in admission.accepted if a.peer is peers[a.peer.system_id]]
        return admission

    def _affordable(self, bundles: Sequence[Bundle], favoured: Container[int]) -> Sequence[Bundle]:
        """In a flood the senders take turns, and each one's bundles are drawn by lot."""
        if len(bundles) <= _MOST_CHECKS:
            return bundles
        proofs = [(index, each.proof) for index, each in enumerate(bundles) if each.proof]
        # The draw depends only on the inputs, so a replay makes the same one.
        salt = float(self._time_s).hex().encode()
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

    def _admit_unproven(self, bundle: Bundle, admission: Admission) -> None:
        if not bundle.messages and all(kind == Kind.COMMAND for kind, _ in bundle.records):
            # A command carries the operator's own signature. So it is passed on whoever holds the
            # id that it came under, and does not count as a sign of that id.
            admission.commands += [body for _, body in bundle.records]
            return
        peer = self._table.peers.get(bundle.sender)
        if peer is None or peer.key or self._time_s - peer.spoke_s > self._table.policy.silence_s:
            peer = self._claim(bundle, None, admission, "unproven")
        peer.spoke_s = self._time_s
        admission.accepted.append(Accepted(bundle, peer))
        if bundle.challenge:
            admission.challenges[bundle.sender] = bundle.challenge

    def _admit_proven(self, bundle: Bundle, proof: Proof, admission: Admission) -> None:
        announced = None if bundle.key_record is None else decode_key(bundle.key_record)
        peer = self._signer(bundle, announced, admission)
        peer.can_answer |= bundle.response is not None
        if announced:
            peer.announced = announced
            enrolled_s = self._table.enrolment_of(bundle.sender, announced)
            if enrolled_s > peer.enrolled_unix_s:
                if refusal := self._table.refusal(bundle.sender, enrolled_s):
                    raise MalformedError(refusal)
                peer.enrolled_unix_s, peer.aircraft = enrolled_s, True
        if bundle.challenge:
            admission.challenges[bundle.sender] = bundle.challenge
        delay_s = self._delay_s(peer, bundle, proof, admission)
        peer.freshness.accept(self._time_s, self._unix_s, proof.stamp, delay_s)
        peer.spoke_s, peer.challenge = self._time_s, None
        peer.proofs.append(proof)
        admission.accepted.append(Accepted(bundle, peer, delay_s))

    def _signer(self, bundle: Bundle, announced: PublicKey | None, admission: Admission) -> Peer:
        """The record of whoever signed the bundle, if that key holds the id or may take it."""
        peer = self._table.peers.get(bundle.sender)
        key = announced.key if announced else peer.key if peer else None
        if key is None:
            if peer and peer.heard and peer.holds_id(self._time_s):
                raise self._refusal(bundle, admission, "another key")
            if peer:
                peer.unchecked_proof_s = self._time_s
            raise MalformedError("key not yet known")
        if not bundle.is_signed_by(key):
            raise self._refusal(bundle, admission, "bad proof")
        if peer and peer.key == key:
            return peer
        return self._claim(bundle, announced, admission, "another key")

    def _claim(
        self, bundle: Bundle, public: PublicKey | None, admission: Admission, cause: str
    ) -> Peer:
        table = self._table
        if peer := table.claim(self._time_s, bundle.sender, public):
            return peer
        if bundle.sender not in table.peers:
            cause = table.refusal(bundle.sender, table.enrolment_of(bundle.sender, public)) or cause
        raise self._refusal(bundle, admission, cause)

    def _refusal(self, bundle: Bundle, admission: Admission, cause: str) -> MalformedError:
        if bundle.sender in self._table.peers:
            admission.forged.append(bundle)
        return MalformedError(cause)

    def _delay_s(self, peer: Peer, bundle: Bundle, proof: Proof, admission: Admission) -> float:
        """Raises `MalformedError` unless the datagram is new."""
        time_s, stamp, freshness = self._time_s, proof.stamp, peer.freshness
        age, delay_s = freshness.age(time_s, self._unix_s, stamp, self._most_delay_s)
        is_far_off = self._shares_clock and abs(stamp.unix_s - self._unix_s) > CLOCK_TOLERANCE_S
        if age is Age.NEW and (stamp.run == freshness.run or not is_far_off):
            return delay_s
        quiet_s = time_s - freshness.accepted_s
        is_plausible = age is Age.UNKNOWN and not (is_far_off or freshness.may_have_heard(stamp))
        if self._can_ask and peer.can_answer:
            if self._has_answered(peer, bundle):
                return 0.0
            if quiet_s > _QUIET_S:
                admission.to_challenge[peer.system_id] = self._nonce_for(peer)
        elif is_plausible and quiet_s > self._most_delay_s:
            # It cannot be asked, and has stopped sending by its old clock. The new one is believed,
            # but it must pass vetting again.
            self._table.lapse(peer)
            return 0.0
        cause = self._echo(peer, bundle, proof, admission)
        raise MalformedError(
            cause or ("stamp from another time" if is_far_off else "duplicate or late")
        )

    def _has_answered(self, peer: Peer, bundle: Bundle) -> bool:
        if peer.challenge is None or bundle.response is None:
            return False
        nonce, until_s = peer.challenge
        return self._time_s <= until_s and challenge.quotes(bundle.response, nonce)

    def _nonce_for(self, peer: Peer) -> bytes:
        if peer.challenge is None or self._time_s > peer.challenge[1]:
            # This code may use no randomness, but nobody can foresee both clocks to the last bit.
            seed = f"{self._time_s!r} {self._unix_s!r} {peer.serial}".encode()
            until_s = self._time_s + self._most_delay_s + self._table.policy.silence_s
            peer.challenge = sha256(seed).digest()[: challenge.NONCE_BYTES], until_s
        return peer.challenge[0]

    def _echo(self, peer: Peer, bundle: Bundle, proof: Proof, admission: Admission) -> str | None:
        """The cause to count, if a sound proof that is not new shows an attack."""
        twin = next((each for each in peer.proofs if each.stamp == proof.stamp), None)
        if twin and twin != proof:
            admission.two_faced.add(bundle.sender)
            return "two datagrams with one stamp"
        # It is an echo if we have accepted this proof, or if it is older than all that we remember.
        # Any other may just have been overtaken on the way.
        if twin or (peer.proofs and proof.stamp.ticks < peer.proofs[0].stamp.ticks):
            admission.echoed.append(bundle)
            return "echo"
        return None
