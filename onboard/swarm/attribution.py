"""Decides which measurements were taken from frames that their identity really sent.

A forged datagram is easy: its tag is not among those that passed. An echo is not, because it has
the original's bytes, and either may be the one that got lost. So an echoed id is marked as
disputed, and one copy of each of its datagrams is passed on.
"""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple

from onboard.link.identity.bundles import Bundle
from onboard.link.idset import IdSet
from onboard.sensing.measurement import Measurement
from onboard.swarm.receiver import Received

_REMEMBER_S = 1.0
# The monitor interface may hand over a frame before the socket does.
_AWAIT_DATAGRAM_S = 0.25
_MOST_WAITING = 2048
_DISPUTE_S = 2.0
# Which copy of an echoed datagram to measure, by order of arrival, where −1 is the last. The
# original normally comes first. If the id is still not trusted when a guess's time is up, the
# attacker may be getting its copy in ahead, so the next place is tried.
_PLACES = (0, -1, 1, -2, 2, -3)
_FIRST_GUESS_S = 6.0
_LATER_GUESS_S = 12.0


@dataclass(slots=True)
class _Sending:
    """One datagram of one identity, however many copies of it arrive."""

    bundle: Bundle
    forged: bool = False
    first: Measurement | None = None


class Attributed(NamedTuple):
    genuine: list[Measurement]
    stray: list[Measurement]
    """Of forgeries and echoes, and so of the attacker's radio."""
    disputed: IdSet


class Attribution:
    def __init__(self) -> None:
        self._known: dict[tuple[str | None, str], _Sending] = {}
        """By tag and identity, as a measurement names them."""
        self._known_earlier = self._known.copy()
        self._newest: dict[int, _Sending] = {}
        self._waiting: list[tuple[float, Measurement]] = []
        self._forged_s: dict[int, float] = {}
        self._echoed_s: dict[int, float] = {}
        self._untagged_s = -_DISPUTE_S
        self._guesses: dict[int, tuple[int, float]] = {}
        self._swept_s = 0.0

    @property
    def forged(self) -> IdSet:
        return frozenset(self._forged_s)

    @property
    def echoed(self) -> IdSet:
        return frozenset(self._echoed_s)

    def attribute(
        self,
        time_s: float,
        received: Received,
        measurements: Sequence[Measurement],
        trusted: Container[int],
    ) -> Attributed:
        self._forget(time_s)
        self._file(time_s, received)
        genuine: list[Measurement] = []
        stray: list[Measurement] = []
        copies: dict[int, tuple[_Sending, list[Measurement]]] = {}
        waiting, self._waiting = self._waiting, []
        for since_s, measurement in (*waiting, *zip(repeat(time_s), measurements)):
            if measurement.tag in received.skipped:
                continue
            name = measurement.tag, measurement.identity
            sending = self._known.get(name) or self._known_earlier.get(name)
            if measurement.tag is None:
                self._untagged_s = time_s
                genuine.append(measurement)
            elif sending is None:
                if time_s - since_s < _AWAIT_DATAGRAM_S and len(self._waiting) < _MOST_WAITING:
                    self._waiting.append((since_s, measurement))
            elif sending.forged:
                stray.append(measurement)
            elif sending.bundle.sender in self._echoed_s:
                copies.setdefault(id(sending), (sending, []))[1].append(measurement)
            elif sending.first is None:
                genuine.append(_counted(sending, measurement))
            elif measurement.address != sending.first.address:
                # From one address, copies are normal: unicast sends one to each peer.
                self._echoed_s[sending.bundle.sender] = time_s
        for sending, heard in copies.values():
            if sending.first is None:
                place = self._guess(time_s, sending.bundle.sender, trusted)
                genuine.append(
                    _counted(sending, heard.pop(min(max(place, -len(heard)), len(heard) - 1)))
                )
            stray += heard
        # A source that sees no bytes cannot tell a forgery's signal from the real one.
        blind_to_forgery = time_s - self._untagged_s < _DISPUTE_S
        return Attributed(
            genuine, stray, self.echoed | (self.forged if blind_to_forgery else set())
        )

    def _guess(self, time_s: float, identity: int, trusted: Container[int]) -> int:
        """The place of the original among the copies, in their order of arrival."""
        turn, until_s = self._guesses.get(identity, (0, time_s + _FIRST_GUESS_S))
        if identity in trusted:
            until_s = time_s + _LATER_GUESS_S
        elif time_s > until_s:
            turn, until_s = (turn + 1) % len(_PLACES), time_s + _LATER_GUESS_S
        self._guesses[identity] = turn, until_s
        return _PLACES[turn]

    def _file(self, time_s: float, received: Received) -> None:
        admission, known = received.admission, self._known
        for bundle in (*admission.forged, *received.as_us):
            self._forged_s[bundle.sender] = time_s
            known[bundle.tag, str(bundle.sender)] = _Sending(bundle, forged=True)
        # These are filed after the forgeries and overwrite them, so that a genuine bundle counts
        # even if junk was packed around it.
        for bundle, _, _ in admission.accepted:
            known[bundle.tag, str(bundle.sender)] = self._newest[bundle.sender] = _Sending(bundle)
        for bundle in admission.echoed:
            self._echoed_s[bundle.sender] = time_s
            newest = self._newest.get(bundle.sender)
            if newest is None or newest.bundle.proof != bundle.proof:
                newest = _Sending(bundle, forged=True)
            known.setdefault((bundle.tag, str(bundle.sender)), newest)
        for bundle in received.repeated:
            name = bundle.tag, str(bundle.sender)
            sending = known.get(name) or self._known_earlier.get(name)
            if sending and not sending.forged and bundle.messages:
                self._echoed_s[bundle.sender] = time_s

    def _forget(self, time_s: float) -> None:
        for table in (self._forged_s, self._echoed_s):
            for identity in [k for k, at_s in table.items() if time_s - at_s > _DISPUTE_S]:
                del table[identity]
        if abs(time_s - self._swept_s) > _REMEMBER_S:
            self._swept_s, self._known_earlier, self._known = time_s, self._known, {}
            self._guesses = {k: v for k, v in self._guesses.items() if k in self._echoed_s}


def _counted(sending: _Sending, measurement: Measurement) -> Measurement:
    sending.first, packet = measurement, sending.bundle.packet
    if measurement.packet == packet:
        return measurement
    return Measurement(*measurement, measurement.tag, packet)
