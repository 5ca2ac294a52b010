"""One radio measurement of one received frame."""

from typing import Any, NamedTuple, Self


class _Fields(NamedTuple):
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


class Measurement(_Fields):
    """What a receiver measured. Fields that its hardware does not give are None.

    It is a tuple of the eight fields above, which programs may unpack. The three labels below
    are attributes only.
    """

    tag: str | None = None
    """A hash of the datagram that was measured, where the source sees its bytes."""
    packet: int | None = None
    """The sender's own number for that datagram, which is the same at every receiver."""
    receiver: str | None = None
    """Who measured it, in a recording that holds several receivers."""

    def __new__(
        cls,
        time_s: float,
        identity: str,
        rssi_dbm: float | None = None,
        range_m: float | None = None,
        bearing_deg: float | None = None,
        score: float | None = None,
        csi: tuple[float, ...] | None = None,
        address: str | None = None,
        tag: str | None = None,
        packet: int | None = None,
        receiver: str | None = None,
    ) -> Self:
        fields = (time_s, identity, rssi_dbm, range_m, bearing_deg, score, csi, address)
        self = tuple.__new__(cls, fields)
        self.tag, self.packet, self.receiver = tag, packet, receiver
        return self

    def _asdict(self) -> dict[str, Any]:
        labels = {name: value for name, value in vars(self).items() if value is not None}
        return super()._asdict() | labels

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**(self._asdict() | changes))


LIMITS = {
    "time_s": (-1e11, 1e11),
    "rssi_dbm": (-150.0, 30.0),
    "range_m": (0.0, 1e5),
    "bearing_deg": (-360.0, 360.0),
    "score": (0.0, 1.0),
}
"""Beyond these, a value is a fault or in the wrong unit."""
