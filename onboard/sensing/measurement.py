"""One radio measurement of one received frame."""

from typing import NamedTuple


class Measurement(NamedTuple):
    """What a receiver measured. Fields that its hardware does not give are None."""

    time_s: float
    """On the source's own clock, which need not be the agent's."""
    identity: str
    """A MAVLink system id in decimal where known, else a lower-case MAC or the file's own id."""
    rssi_dbm: float | None = None
    range_m: float | None = None
    bearing_deg: float | None = None
    """Clockwise from true north."""
    score: float | None = None
    """X from the user's own sensor: 1 is genuine, 0 is fake."""
    csi: tuple[float, ...] | None = None
    """Amplitude per subcarrier."""
    address: str | None = None
    """The sender's link-layer address, where the source gives one."""
    tag: str | None = None
    """A hash of the datagram that was measured, where the source sees its bytes."""
    packet: int | None = None
    """The sender's own number for that datagram, which is the same at every receiver."""
    receiver: str | None = None
    """Who measured it, in a recording that holds several receivers."""


LIMITS = {
    "time_s": (-1e11, 1e11),
    "rssi_dbm": (-150.0, 30.0),
    "range_m": (0.0, 1e5),
    "bearing_deg": (-360.0, 360.0),
    "score": (0.0, 1.0),
}
"""Beyond these, a value is a fault or in the wrong unit."""
