"""Shares this drone's RSSI, and scores each identity on everyone's."""

import math
from collections import Counter, deque
from collections.abc import Sequence

import numpy as np

from onboard.base.arrays import Floats
from onboard.base.schema import SYSTEM_IDS
from onboard.link.idset import IdSet
from onboard.link.records.evidence import Doubt, Reason
from onboard.link.records.signals import check_signals, decode_signals, encode_signals
from onboard.link.telemetry import MalformedError
from onboard.sensing.scorers.uniqueness import CrowdScores
from onboard.sensing.shared.comparison import compare, with_absences
from onboard.sensing.shared.credit import credit
from onboard.sensing.shared.logbook import OPEN_BLOCKS, PACKETS_PER_BLOCK, Logbook, Packet
from onboard.sensing.shared.panel import MOST_STRANGERS, Panel, Roll
from onboard.sensing.shared.patterns import WINDOW_BLOCKS, Patterns
from onboard.sensing.shared.sequential import Ids, Mask, SequentialTest, weigh

# While every neighbour is trusted, a drone shares only this many of each one's packets in a block.
CALM_PACKETS = 4
RECORDS_PER_ROUND = 2
_MOST_RECORDS_READ = 32
"""From one witness, between two looks at the patterns."""
# One look at the patterns weighs at most this many pairs times witnesses. The rest take turns.
# While every identity is vetted, a quarter of it will do.
_MOST_CELLS = 30_000
_FEWEST_WITNESSES = 2
"""Of a pair. At a single one, two radios look like one too often."""
_LEAST_BLOCKS = 4
"""An identity is measured in this many before it can be told from another. A hop takes time."""
_WARNING = 0.4
"""X for a ghost that hops. The vote then warns a neighbour whose own link is too noisy to tell."""
_UNLIKELY = np.float32(0.002)
"""The prior of a match that has an innocent explanation."""


class SharedScorer:
    def __init__(self, own_id: int, block_s: float, dropped: Counter[str]) -> None:
        self.scores = np.full(SYSTEM_IDS, 0.5)
        """X by system id: 1 once told apart from the others, 0 while accused, and else 0.5."""
        self.doubts: dict[int, Doubt] = {}
        self.accused: set[int] = set()
        self.panel = Panel(own_id)
        self._own_id, self._block_s, self._dropped = own_id, block_s, dropped
        self._window_s = WINDOW_BLOCKS * block_s
        self._logbook, self._patterns = Logbook(), Patterns()
        self._test = SequentialTest(self._window_s)
        self._calm_packets = CALM_PACKETS if block_s < 1 else 1
        self._outgoing: deque[bytes] = deque()
        self._incoming: dict[int, list[bytes]] = {}
        self._half = 0
        self._doubted_s = self._founding_s = -math.inf
        self._first_s = np.zeros(SYSTEM_IDS)
        self._last_s = np.full(SYSTEM_IDS, -np.inf)
        self._lacks_witnesses = np.ones(SYSTEM_IDS, np.bool_)
        self._reported_s = np.full((SYSTEM_IDS, SYSTEM_IDS), -np.inf)
        """When each witness last reported each identity."""

    @property
    def crowd_scores(self) -> CrowdScores:
        return CrowdScores(self.scores, self._lacks_witnesses)

    def told_apart(self, ids: Sequence[int]) -> Mask | None:
        """`[i, j]`: the two have been shown to be two radios. None if too few drones share."""
        if len(self.panel.witnesses) < _FEWEST_WITNESSES + 2:
            return None
        was_apart = self._test.was_apart[np.ix_(ids, ids)]
        return was_apart & was_apart.T

    def lapse(self, identity: int) -> None:
        """It must be vetted again. What was measured of it still counts against its spawner."""
        self.scores[identity] = np.minimum(self.scores[identity], 0.5)

    def restore(self, trusted: IdSet) -> None:
        self.panel.is_founded |= bool(trusted)

    def reset(self, identity: int) -> None:
        self.lapse(identity)
        self._last_s[identity] = -np.inf
        for memory in self._logbook, self._patterns, self._test:
            memory.forget(identity)

    def step(
        self,
        time_s: float,
        roll: Roll,
        packets: Sequence[Packet],
        shared: Sequence[tuple[int, bytes]],
    ) -> list[bytes]:
        """Take in a round's own measurements and SIGNALS records. Returns the records to send."""
        if not roll.heard <= roll.trusted:
            self._doubted_s = time_s
        # The neighbours may still be in doubt for a while after this drone is satisfied.
        is_calm = time_s > self._doubted_s + self._window_s
        self._receive(shared)
        # A drone's blocks begin at a moment of its own, so that a fleet does not share all at once.
        half = math.floor(2 * (time_s / self._block_s + self._own_id % 10 / 10))
        block_ends = half // 2 != self._logbook.block
        if block_ends or (half != self._half and not is_calm):
            self._look(time_s, roll)
        self._half = half
        if block_ends:
            self._share(is_calm=is_calm)
            self._logbook.turn_to(half // 2)
        self._write(time_s, packets, roll)
        due = min(len(self._outgoing), RECORDS_PER_ROUND)
        return [self._outgoing.popleft() for _ in range(due)]

    def _share(self, *, is_calm: bool) -> None:
        wanted = self._calm_packets if is_calm else PACKETS_PER_BLOCK
        self._outgoing = deque(encode_signals(self._logbook.excerpt(self._own_id, wanted)))

    def _write(self, time_s: float, packets: Sequence[Packet], roll: Roll) -> None:
        self._logbook.write(packets)
        ids = np.array([identity for identity, _, _ in packets], np.intp)
        for identity in ids[self._last_s[ids] < time_s - self._window_s].tolist():
            self._first_s[identity] = time_s
            if identity not in roll.vetted:
                self._test.forget(identity)
        self._last_s[ids] = time_s

    def _receive(self, shared: Sequence[tuple[int, bytes]]) -> None:
        for sender, body in shared:
            bodies = self._incoming.setdefault(sender, [])
            try:
                check_signals(body)
                if len(bodies) == _MOST_RECORDS_READ:
                    raise MalformedError("flood")
                bodies.append(body)
            except MalformedError as error:
                self._dropped[str(error)] += 1

    def _read(self, time_s: float, roll: Roll) -> None:
        self.panel.choose(self._logbook.block, roll, self._incoming)
        unread = [(k, body) for k in self.panel.witnesses for body in self._incoming.get(k, ())]
        self._incoming = {}
        if unread:
            senders, bodies = zip(*unread, strict=True)
            signals, origins = decode_signals(bodies)
            witnesses = np.array(senders)[origins]
            self._logbook.copy_in(witnesses, signals)
            self._reported_s[witnesses, signals.ids] = time_s

    def _look(self, time_s: float, roll: Roll) -> None:
        self._read(time_s, roll)
        if not self.panel.is_founded:
            self._founding_s = time_s
        ids = (self._last_s > time_s - self._window_s).nonzero()[0]
        self.scores[:], self._lacks_witnesses[:] = 0.5, False
        self.doubts, self.accused = {}, set()
        if self.panel.witnesses and len(ids):
            self._judge(time_s, ids, roll, self._compare(time_s, ids, roll))
        elif len(ids) and time_s >= self._first_s[ids].min() + OPEN_BLOCKS * self._block_s:
            # It is now clear that nobody shares, so this receiver must judge alone.
            self.scores[:], self._lacks_witnesses[:] = np.nan, True

    def _compare(self, time_s: float, ids: Ids, roll: Roll) -> Mask:
        """Enter the newest window. Returns which identities have been measured for long enough."""
        witnesses = np.array(self.panel.witnesses)
        # By identity and witness. Nobody measures their own radio.
        is_third = ids[:, None] != witnesses
        hears = is_third & (self._reported_s[witnesses].T[ids] > time_s - self._window_s)
        window = self._patterns.update(self._logbook, ids, witnesses)
        first, second = self._pairs_due(time_s, ids, _among(ids, roll.vetted))
        testimony = compare(window, first, second)
        # Among hundreds, chance matches would discredit every witness.
        believed = np.ones(len(self.panel.witnesses), np.float32)
        if len(roll.early) <= MOST_STRANGERS or not self.panel.is_vetted:
            believed = credit(testimony, ~(is_third[first] & is_third[second]))
        misses = is_third & ~hears
        only_first, only_second = hears[first] & misses[second], hears[second] & misses[first]
        testimony = with_absences(testimony, only_first, only_second)
        is_old = self._from_the_start(ids, roll)
        found = weigh(testimony, believed, is_old[first] & is_old[second])
        is_known: Mask = (window.level_db > 0).sum(axis=1) >= _LEAST_BLOCKS
        self._test.enter(
            time_s, (ids[first], ids[second]), found, is_known[first] & is_known[second]
        )
        return is_known

    def _from_the_start(self, ids: Ids, roll: Roll) -> Mask:
        """The founders, and all that were measured before there were vetted witnesses."""
        return _among(ids, roll.vetted - roll.newcomers) | (self._first_s[ids] <= self._founding_s)

    def _pairs_due(self, time_s: float, ids: Ids, is_vetted: Mask) -> tuple[Ids, Ids]:
        """Rows of `ids`. If there are too many, a stranger and a vetted identity come first."""
        first, second = np.triu_indices(len(ids), 1)
        most = _MOST_CELLS // len(self.panel.witnesses) // (4 if is_vetted.all() else 1)
        if len(first) <= most:
            return first, second
        urgency = 1 + 8 * (is_vetted[first] != is_vetted[second])
        waited_s = np.minimum(time_s - self._test.compared_s[ids[first], ids[second]], 1e3)
        due = np.argpartition(-urgency * waited_s, most)[:most]
        return first[due], second[due]

    def _judge(self, time_s: float, ids: Ids, roll: Roll, is_known: Mask) -> None:
        test, cells = self._test, np.ix_(ids, ids)
        is_vetted, first_s = _among(ids, roll.vetted), self._first_s[ids]
        is_on_air = self._last_s[ids] > time_s - OPEN_BLOCKS * self._block_s
        is_open = ~test.is_apart[cells] & (ids[:, None] != ids)
        prior = self._prior(time_s, ids, roll, is_open)
        is_accused, partners = test.accuse(time_s, ids, prior, _among(ids, roll.disputed))

        # The burden of proof is the newer one's, or a stream of ghosts would keep all waiting.
        is_elder = is_on_air & (first_s <= first_s[:, None] + _LEAST_BLOCKS * self._block_s)
        if len(roll.early) > MOST_STRANGERS:
            # The first few witnesses cannot tell hundreds apart. Those that started together need
            # only differ from the vetted, and the table makes founders only of those told apart.
            is_old = self._from_the_start(ids, roll)
            is_elder &= ~np.outer(is_old, is_old)
        is_open &= is_vetted | is_elder
        is_waived = self._untestable(time_s, ids, roll, is_known)
        is_clear = is_vetted | ~(is_open & ~is_waived).any(axis=1)
        self._lacks_witnesses[ids] = (is_open & is_waived).any(axis=1) & ~is_vetted
        self._lacks_witnesses[ids] |= len(self.panel.witnesses) < _FEWEST_WITNESSES
        hops = (test.hops[cells] & is_open).any(axis=1) & self.panel.is_vetted
        self.scores[ids] = np.select([is_accused, is_clear, hops], [0, 1, _WARNING], 0.5)

        self.accused = set(ids[is_accused].tolist())
        nearest = np.where(is_open, test.alike[cells], -np.inf).argmax(axis=1)
        partners = ids[np.where(is_accused, partners, nearest)]
        for row in np.flatnonzero(is_accused | ~is_clear).tolist():
            self.doubts[ids.item(row)] = self._doubt(ids.item(row), partners.item(row))

    def _untestable(self, time_s: float, ids: Ids, roll: Roll, is_known: Mask) -> Mask:
        """`[i, j]`: `i` need not differ from `j`, since a small or sparse fleet must still fly.

        That never excuses a latecomer that enough drones could witness, nor an identity whose
        packets no witness reports.
        """
        is_third = (ids[:, None] != self.panel.witnesses).astype(np.float32)
        could_witness = is_third @ is_third.T
        witnesses = self._test.witnesses[np.ix_(ids, ids)]
        is_early, is_old = _among(ids, roll.early), self._from_the_start(ids, roll)
        is_old |= is_early & roll.has_started
        is_barely_heard = ~is_known & (self._test.alike[np.ix_(ids, ids)] < 1)
        is_thin = (witnesses < _FEWEST_WITNESSES) | is_barely_heard
        is_thin &= np.outer(is_old, is_old) | (could_witness < _FEWEST_WITNESSES)
        is_thin &= np.outer(is_early & is_known & witnesses.any(axis=1), is_early)
        has_waited = time_s > self._first_s[ids, None] + _LEAST_BLOCKS * self._block_s
        untestable: Mask = (is_thin | (could_witness == 0)) & has_waited
        return untestable

    def _prior(self, time_s: float, ids: Ids, roll: Roll, is_open: Mask) -> Floats:
        """`[i, j]`: how far a match with `j` counts against `i`."""
        is_vetted, is_old = _among(ids, roll.vetted), self._from_the_start(ids, roll)
        is_sending = self._last_s[ids] > time_s - 2 * self._block_s
        all_present = (is_vetted & is_sending).sum() == len(roll.vetted)
        # Two that started together may just be close. And while a vetted drone is silent, a ghost
        # may be on that one's radio, and have an honest drone as its best match.
        is_unlikely = np.outer(is_old, is_old)
        is_unlikely |= is_vetted[:, None] & (not all_present)
        # Strangers as witnesses may keep an identity waiting, but no more.
        prior = np.where(is_unlikely, _UNLIKELY, np.float32(1)) * self.panel.is_vetted
        np.fill_diagonal(prior, 0)
        # An echoed drone's pattern may be the echo's. It is accused only of a ghost that can have
        # no other source, which catches a spawner that echoes itself.
        is_known = is_vetted | _among(ids, roll.early)
        may_be_source = is_open & (self._test.alike[np.ix_(ids, ids)] >= 0) & is_known
        has_one_source = all_present & ~is_known & (may_be_source.sum(axis=1) == 1)
        prior[_among(ids, roll.disputed)] *= has_one_source
        return prior

    def _doubt(self, identity: int, partner: int) -> Doubt:
        """The counts include this drone."""
        witnesses = self._test.witnesses.item(identity, partner)
        if identity in self.accused:
            reason = Reason.SAME_RADIO
        elif self.scores[identity] == _WARNING:
            return Doubt(identity, Reason.ERRATIC)
        elif not self._test.witnesses[identity].any():
            return Doubt(identity, Reason.FEW_PACKETS)
        else:
            reason = Reason.FEW_WITNESSES if witnesses < _FEWEST_WITNESSES else Reason.ALIKE
        agreeing = self._test.agreeing.item(identity, partner)
        return Doubt(identity, reason, partner, agreeing + 1, witnesses + 1)


def _among(ids: Ids, chosen: IdSet) -> Mask:
    return np.array([identity in chosen for identity in ids.tolist()], np.bool_)
