"""What the vetting half of a round hands to the flying half."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from onboard.base.geo import Motion
from onboard.link.idset import IdSet
from onboard.link.records.commands import Command
from onboard.link.records.ranges import FalsePosition
from onboard.link.track import Track
from onboard.peers.peer import Peer
from onboard.peers.reports import LatestReport
from onboard.sensing.geometry.check import Located

Records = Mapping[int, Sequence[tuple[int, bytes]]]
"""By kind, the sender and the body of each record that arrived in this round."""


class Surroundings(NamedTuple):
    """It is valid until the next round, which updates the tracks in place."""

    tracks: Mapping[int, Track]
    """Every identity that is being heard, trusted or not."""
    rivals: Mapping[int, Track]
    """A second position, for each id that two transmitters use and neither can prove."""
    heard: IdSet
    trusted: IdSet
    newcomers: IdSet
    """Those of `trusted` that are no founders. However many they are, they share one push."""
    reports: Sequence[LatestReport]
    """The newest from each trusted neighbour."""
    measured: bool
    """The radio measured at least one neighbour in this round."""
    id_taken: bool
    target: Motion | None
    """The named system, at ground level. None while it is lost, or if none is named."""
    target_body: Track | None
    """The same system as something to keep clear of."""
    commands: Sequence[Command]
    """Signed by the operator, oldest first. They may be old, repeated, or for other drones."""
    records: Records
    """The kinds that the vetting half does not read itself. Their senders may be untrusted."""
    clock_offsets_s: Mapping[int, float] = {}
    """The Unix clock, less ours, that each proven neighbour has claimed in this round."""
    peers: Mapping[int, Peer] = {}
    """Every record, by system id, silent ones too. Read them, and never write to them.

    A silent aircraft whose id has passed to another sender stays here, under its id plus 256.
    """
    located: Mapping[int, Located] = {}
    """Where the fleet's ranges put each drone whose claim does not fit them."""
    own_position_false: FalsePosition | None = None
    """Most of the neighbours that range this drone place it elsewhere than it believes."""
