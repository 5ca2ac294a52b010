"""Drives the table and the real vetting rule through anything that one hacked radio can do."""

from collections import Counter

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from onboard.host.identity import memory_from_json, memory_to_json
from onboard.link.records.commands import public_key_of
from onboard.link.track import Track
from onboard.peers.members import Members
from onboard.peers.memory import Keys
from onboard.peers.policy import policy_of
from onboard.peers.standing import Standing
from onboard.peers.table import PeerTable
from onboard.sensing import Measurement
from onboard.sensing.pipeline import Round, VettingPipeline
from tests.fleet import OPERATOR_KEY, UNIX_S, enrolled_key, own_key, settings_for

ROUND_S = 0.2
HONEST, HACKED, FREE_IDS = (2, 3, 4), 5, (6, 7, 8)
OPERATOR = public_key_of(OPERATOR_KEY)
# The sensor sees that two names share a radio only if it measures both within this time.
SENSOR_MEMORY_S = 2.0

# A name is an id and one of the attacker's keys, where 0 is its drone's own and 3 is none.
names = st.tuples(st.sampled_from([*HONEST[:1], HACKED, *FREE_IDS]), st.integers(0, 3))
durations_s = st.sampled_from([0.2, 0.8, 1.4, 2.6, 4.0, 9.0])


class OneHackedRadio(RuleBasedStateMachine):
    @initialize(keys=st.sampled_from(["own", "own", "enrolled", "closed"]), flying=st.booleans())
    def switch_on(self, keys, flying):
        self.keys, make = keys, own_key if keys == "own" else enrolled_key
        self.settings = settings_for(link={"closed": keys == "closed"})
        self.own = make(1)
        self.public = {k: make(k).public for k in (*HONEST, HACKED)}
        self.time_s, self.expelled = 0.0, set()
        self.silent, self.loud, self.faint = set(), set(), set()
        self.measured_s, self.steady_s = {}, Counter()
        self.start_process(None)
        self.run(3.0)
        if flying:
            self.start_or_land()

    def start_process(self, memory):
        policy = policy_of(self.settings, Keys(None, OPERATOR, self.own))
        self.table = PeerTable(policy, Members(OPERATOR))
        sections = self.settings.sensing, self.settings.trust
        self.pipeline = VettingPipeline(1, self.table, *sections, 0.5, Counter())
        self.holders, self.at_start, self.fallen = {}, None, set()
        self.steady_s.clear()
        if memory:
            self.table.load(self.time_s, memory)
            if memory.is_of_this_flight(UNIX_S + self.time_s, None):
                self.table.resume(self.time_s, memory)

    def key_of(self, identity, number):
        if (identity, number) == (HACKED, 0):
            return self.public[HACKED]
        return None if number == 3 else own_key(identity, bytes([number])).public

    def is_honest(self, peer):
        return peer.system_id in HONEST and peer.key == self.public[peer.system_id].key

    def send(self, identity, public):
        """As the gate and the inbox do. Returns whether it was let in."""
        table, key = self.table, public and public.key
        peer = table.peers.get(identity)
        if not peer or peer.key != key or (not key and self.time_s - peer.spoke_s > 1):
            peer = table.claim(self.time_s, identity, public)
            assert not peer or (peer.standing is Standing.STRANGER and not peer.trusted_s)
        if peer:
            peer.spoke_s, peer.track = self.time_s, Track(self.time_s, 0, (0, 0, 0), (0, 0, 0))
            peer.enrolled_unix_s = table.enrolment_of(identity, public)
        return bool(peer)

    def one_round(self):
        table, time_s, scores = self.table, self.time_s, {}
        for name in sorted(self.loud | self.faint):
            if self.send(name[0], self.key_of(*name)) and name in self.loud:
                self.measured_s[name] = time_s
                at_once = sum(time_s - at_s <= SENSOR_MEMORY_S for at_s in self.measured_s.values())
                scores[name[0]] = float(at_once == 1)
        for k in HONEST:
            is_in = k not in self.silent and self.send(k, self.public[k])
            self.steady_s[k] = self.steady_s[k] + ROUND_S if is_in and k not in self.expelled else 0
            scores |= {k: 1.0} if is_in else {}
        heard = {
            k for k, p in table.peers.items() if k < 256 and p.track and p.spoke_s >= time_s - 1
        }
        table.take_roll(time_s, frozenset(heard), self.expelled)
        measurements = [Measurement(time_s, str(k), score=x) for k, x in scores.items()]
        self.pipeline.examine(Round(time_s, measurements), self.ballots)

    def ballots(self, wanted):
        """The attacker's names vouch for each other, and accuse every honest drone."""
        liars = [k for k, peer in self.table.peers.items() if k < 256 and not self.is_honest(peer)]
        votes = np.zeros((len(wanted), 256), np.int8)
        for row, voter in zip(votes, wanted, strict=True):
            row[[1, *HONEST]] = -7 if voter in liars else 7
            row[liars] = 7 if voter in liars else 0
        return wanted, votes

    @rule(seconds=durations_s)
    def run(self, seconds):
        for _ in range(round(seconds / ROUND_S)):
            self.time_s += ROUND_S
            self.one_round()
            self.check()

    @rule(loud=st.sets(names, max_size=2), keep_alive=st.booleans(), seconds=durations_s)
    def change_names(self, loud, keep_alive, seconds):
        """Names that are kept alive send positions, but too faintly to be measured."""
        self.faint = (self.faint | self.loud) - loud if keep_alive else set()
        self.loud = loud
        self.run(seconds)

    @rule(ids=st.permutations([HACKED, *FREE_IDS]), key=st.integers(0, 3), alive=st.booleans())
    def wear_names_in_turn(self, ids, key, alive):
        for identity in ids[:3]:
            self.change_names({(identity, key)}, alive, 4.6)

    @rule(drone=st.sampled_from(HONEST))
    def fall_silent_or_return(self, drone):
        self.silent ^= {drone}

    @rule(identity=st.sampled_from([*HONEST, HACKED]))
    def expel_or_admit(self, identity):
        self.expelled ^= {identity}
        self.run(ROUND_S)

    @rule()
    def start_or_land(self):
        if self.table.sortie.in_flight:
            self.table.end_sortie()
            self.at_start, self.fallen = None, set()
        else:
            self.table.sortie.begin(self.time_s)
            table = self.table
            has_closed = table.founders and table.sortie.roll_closed_s < self.time_s
            self.at_start = table.heard | table.founders if has_closed else None

    @precondition(lambda self: HONEST[0] not in self.table.peers)
    @rule()
    def squat_with_two_keys(self):
        owner = HONEST[0]
        self.loud, self.faint = set(), {(owner, 1), (owner, 2)}
        self.silent.discard(owner)
        self.run(17)
        assert self.is_honest(self.table.peers[owner])

    @rule(remembers=st.booleans())
    def change_battery(self, remembers):
        self.table.end_sortie()
        self.start_process(self.table.memory(UNIX_S + self.time_s, None) if remembers else None)

    @rule()
    def restart(self):
        before = self.table
        self.start_process(
            memory_from_json(memory_to_json(before.memory(UNIX_S + self.time_s, None)))
        )
        if before.sortie.in_flight and before.founders:
            assert self.table.founders == before.founders

    def check(self):
        table = self.table
        for k, peer in table.peers.items():
            # A record never passes to another key, and no two records share a serial.
            assert self.holders.setdefault(peer.serial, (k % 256, peer.key)) == (k % 256, peer.key)
            assert not (peer.trusted and k in self.expelled)
            if peer.founder and self.keys != "own":
                assert peer.enrolled_unix_s
            if self.keys == "closed":
                assert peer.key == self.public[peer.system_id].key
        assert table.trusted == {k for k, peer in table.peers.items() if peer.trusted}

        # One founder at most, silent and displaced ones included.
        assert (
            len({p.system_id for p in table.peers.values() if p.founder and not self.is_honest(p)})
            <= 1
        )
        # No honest drone stays out once the bar on a rejected id has run out.
        assert all(k in table.trusted for k in HONEST if self.steady_s[k] > 8)
        if table.sortie.in_flight:
            # A founder that falls silent keeps its record, and so its place in the air.
            assert all(peer in table.peers.values() for peer in self.fallen)
            self.fallen = {p for p in table.peers.values() if p.founder and self.is_honest(p)}
        if self.at_start is not None and self.keys == "own":
            assert table.founders <= self.at_start

    @invariant()
    def only_the_sortie_says_whether_founders_are_stored(self):
        stored = self.table.memory(0.0, None).founders
        assert set(stored) == (self.table.founders if self.table.sortie.in_flight else set())


TestOneHackedRadio = OneHackedRadio.TestCase
TestOneHackedRadio.settings = settings(
    max_examples=30, stateful_step_count=20, derandomize=True, deadline=None, database=None
)
