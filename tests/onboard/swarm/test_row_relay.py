from collections import Counter

import pytest

from onboard.graph.fram import Row
from onboard.link.identity.enrolment import pack_key
from onboard.link.identity.proof import ticks_of
from onboard.link.identity.seal import make_seal, pack_seal
from onboard.link.records.gossip import encode_row
from onboard.peers.policy import Policy
from onboard.peers.table import PeerTable
from onboard.swarm.row_relay import RowRelay
from tests.fleet import UNIX_S, own_key, settings_for


def believed(relay, time_s, sealed_s, trusted):
    """The rows, with their ages, that drone 1 takes from a relay's copy of drone 9's seal."""
    own, trusted = own_key(9), frozenset(trusted)
    seal = make_seal(own.private, 9, 1, ticks_of(UNIX_S + sealed_s), trusted)
    body = encode_row(Row(9, 1, 0, trusted), pack_seal(seal) + pack_key(own.public))[2:]
    return [
        (row.trusted, row.age_s) for _, row in relay.check(time_s, UNIX_S + time_s, [(2, body)])
    ]


@pytest.fixture(params=[True, False], ids=["one clock", "own clocks"])
def relay(request):
    table = PeerTable(Policy(1.0))
    return RowRelay(settings_for(), None, table, Counter(), shares_clock=request.param)


@pytest.mark.parametrize("ahead_s", [3, 14, 3600])
def test_a_seal_dated_in_the_future_holds_its_origins_row_for_one_life_at_most(relay, ahead_s):
    believed(relay, 0, ahead_s, {2})
    assert believed(relay, 5.1, 5.1, {3}) == [({3}, 0)]


def test_an_older_seal_does_not_bring_an_expired_row_back(relay):
    believed(relay, 0, 0, {2})
    assert believed(relay, 6, -1, {3}) == [({2}, 6)]
