"""Every receiver names a packet alike, whatever its sender's clock says."""

import numpy as np
import pytest

from onboard.link import frames
from onboard.link.extension import Kind, record
from onboard.link.identity.bundles import open_datagram, peek
from onboard.link.identity.proof import DatagramWriter, Stamp
from onboard.link.records.signals import Signals, decode_signals, encode_signals, tag_modulus
from onboard.sensing import Measurement
from onboard.settings.link import DEFAULT_TYPE
from onboard.swarm.packet_names import named
from tests.fleet import FLEET_KEY, Fleet, ProvenVoice, own_key


@pytest.mark.parametrize("key", [None, FLEET_KEY], ids=["unsigned", "signed"])
def test_a_clock_that_repeats_gives_new_names_and_a_peek_finds_them(key):
    writer, names = DatagramWriter(7, key, own_key(7).private, DEFAULT_TYPE), set()
    for n in range(100):
        records = [record(Kind.STATUS, bytes(2 * n))] * (n % 3)
        datagram = b"".join(writer.pack(0, Stamp(0, n), [(frames.POSITION, b"\1")], records))
        (bundle,) = open_datagram(datagram, key, DEFAULT_TYPE).bundles
        names.add(bundle.packet)
        assert peek(datagram) == (7, bundle.packet)
        assert {peek(datagram[:cut]) for cut in range(50)} <= {None, (7, 0)}
    assert len(names) == 100


def test_what_goes_by_the_senders_clock_is_translated_both_ways():
    fleet = Fleet(2, own=own_key)
    older, node = ProvenVoice(fleet, 9, own_key(9)), fleet.first.agent.node
    clocks, names = np.array(fleet.run(0.3).first.out.around.peers[2].packets).T
    ids, dbm = np.full(len(names), 2), -50 - np.arange(len(names))

    (item,) = encode_signals(Signals(ids, clocks % tag_modulus(9), dbm))
    older.say((9, 0, -15), records=[record(Kind.CLOCK_SIGNALS, item[2:])])
    ((sender, body),) = fleet.run(0.05).first.out.around.records[Kind.SIGNALS]
    assert sender == 9
    assert np.array_equal(decode_signals([body])[0], (ids, names % tag_modulus(9), dbm))

    older.say((9, 0, -15), records=[record(Kind.CLOCK_SIGNALS, item[2:])])
    ours = encode_signals(Signals(ids, names % tag_modulus(1), dbm))
    fleet.run(0.05)
    node.verdicts = node.verdicts._replace(records=ours)
    (copy,) = (r for r in node.gossip(fleet.time_s, 0)[1] if r[0] == Kind.CLOCK_SIGNALS)
    assert np.array_equal(decode_signals([copy[2:]])[0], (ids, clocks % tag_modulus(1), dbm))

    by_clock = Measurement(0, "2", -50.0, packet=int(clocks[0]))
    assert named(0, [by_clock], node.table.peers)[0].packet == names[0]
