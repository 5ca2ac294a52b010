"""The replay filter drops copies of frames, and never at the cost of the originals."""

from collections import Counter
from itertools import chain

import pytest

from onboard.link import frames
from onboard.link.extension import Kind, record
from onboard.link.identity.enrolment import encode_key
from onboard.link.identity.proof import DatagramWriter, Stamp, ticks_of
from onboard.link.signing import Verifier
from onboard.peers.policy import Policy
from onboard.peers.table import PeerTable
from onboard.settings.link import DEFAULT_TYPE
from onboard.swarm.receiver import Priority, Receiver
from tests.fleet import FLEET_KEY, UNIX_S, own_key, settings_for

SERIAL = {"serial": "radio", "profile": "low_rate"}
on_both_links = pytest.mark.parametrize("link", [{}, SERIAL], ids=["udp", "serial"])


class Link:
    """Drone 2 sends datagrams of three frames, and drone 1 receives them."""

    def __init__(self, link, *, proven=True):
        own = own_key(2)
        self.dropped, self.time_s, self.is_serial = Counter(), 0.0, bool(link)
        self._key = encode_key(own.public) if proven else record(Kind.STATUS, b"")
        self._writer = DatagramWriter(2, FLEET_KEY, own.private if proven else None, DEFAULT_TYPE)
        self._reader = frames.FrameReader(Verifier(FLEET_KEY), self.dropped)
        self._receiver = Receiver(settings_for(link=link), self._reader, PeerTable(Policy(3.5)))

    def next_frames(self):
        self.time_s += 0.25
        unix_s = UNIX_S + self.time_s
        messages = [(frames.POSITION, b"\1"), (frames.HEARTBEAT, b"\1")]
        return self._writer.pack(unix_s, Stamp(0, ticks_of(unix_s)), messages, [self._key])

    def admitted(self, *datagrams):
        """The frames that get through in one round. Each datagram is a list of frames."""
        pieces = list(chain(*datagrams)) if self.is_serial else list(map(b"".join, datagrams))
        unix_s = UNIX_S + self.time_s
        self._reader.set_clock(unix_s)
        post = self._receiver.receive(self.time_s, unix_s, pieces, (), Priority((), (), ()))
        return [frame[3] for each in post.admission.accepted for frame in each.bundle.frames]


def acquainted(link, **options):
    """A link that has carried one datagram, and that datagram's frames."""
    link = Link(link, **options)
    first = link.next_frames()
    assert link.admitted(first) == first
    return link, first


@on_both_links
@pytest.mark.parametrize("stolen", range(3))
def test_a_frame_sent_ahead_of_its_original_does_not_spoil_the_datagram(link, stolen):
    link, _ = acquainted(link)
    real = link.next_frames()
    assert link.admitted([real[stolen]], real) == real


@on_both_links
@pytest.mark.parametrize("proven", [True, False])
def test_a_datagram_is_admitted_once(link, proven):
    link, first = acquainted(link, proven=proven)
    assert link.admitted(first) == []
    link.time_s += 3
    assert link.admitted(first) == []


@on_both_links
def test_a_replayed_frame_costs_a_sender_without_a_key_none_of_its_others(link):
    link, first = acquainted(link, proven=False)
    real = link.next_frames()
    assert link.admitted([first[0], *real]) == real
    assert link.dropped == {"replay": 1}


@pytest.mark.parametrize("replayed", range(3))
@pytest.mark.parametrize("place", [1, 2])
def test_on_a_serial_radio_an_old_frame_amid_a_datagram_does_not_spoil_it(replayed, place):
    link, first = acquainted(SERIAL)
    real = link.next_frames()
    assert link.admitted(real[:place], [first[replayed]], real[place:]) == real


def test_a_serial_radio_may_deliver_each_frame_twice():
    link, _ = acquainted(SERIAL)
    for _ in range(100):
        real = link.next_frames()
        assert link.admitted(*([frame, frame] for frame in real)) == real
