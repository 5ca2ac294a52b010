"""The shared channel: who hears each datagram and when, and what they measure of it."""

from collections.abc import Sequence
from enum import IntEnum
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.link.airtime import Medium
from onboard.link.frames import claimed_senders
from onboard.link.identity.bundles import open_datagram
from onboard.sensing.measurement import Measurement
from onboard.settings.link import DEFAULT_TYPE
from sitl.scenario import Scenario
from sitl.world.channel import Channel
from sitl.world.link import ROUNDING_S, Losses, Queue
from sitl.world.meter import Meter, Signal
from sitl.world.truth import Cast, Truth

# Turned down this far, a radio is below any receiver's noise floor at a flock's distances.
INAUDIBLE_DB = -55.0


class Audience(IntEnum):
    EVERYONE = 0
    HONEST = 1
    """And the ground station."""
    HACKED = 2


class Transmission(NamedTuple):
    radio: int
    """The index of the real drone that sends it."""
    datagram: bytes
    audience: Audience = Audience.EVERYONE
    power_db: float = 0.0
    """Above the radio's usual power."""
    has_ghosts: bool = False
    """Its radio is speaking for identities that do not exist."""
    pattern_db: NDArray[np.float64] | None = None
    """A further gain towards each drone, from an antenna of its own."""


class Reception(NamedTuple):
    datagrams: list[bytes]
    measurements: list[Measurement]


class Delivery(NamedTuple):
    drones: list[Reception]
    ground: list[bytes]


class Radio:
    def __init__(
        self,
        scenario: Scenario,
        cast: Cast,
        rng: np.random.Generator,
        *,
        oracle: bool,
        phases_s: Sequence[float] | None = None,
    ) -> None:
        """`phases_s` is how long after each step the modelled drones send, and read.

        They get nothing in the step that sent it. Real processes keep their own time.
        """
        self._scenario = scenario
        self._cast = cast
        self._rng = rng
        self._meter = Meter(scenario, rng, oracle=oracle)
        self._undetectable = scenario.attack.undetectable and not oracle
        medium = Medium(scenario.radio.delivery, scenario.radio.capacity_bps)
        self._channel = Channel(medium, scenario.drones)
        self._audiences = np.stack([np.ones_like(cast.hacked), ~cast.hacked, cast.hacked])
        self._sends_after_s = list(phases_s or [0.0] * scenario.drones)
        self._reads_after_s = np.add(self._sends_after_s, 1 / scenario.rate_hz if phases_s else 0)
        self._queue: Queue[tuple[Transmission, float]] = Queue(scenario.radio, rng)
        # The last receiver is the ground station, whose mast hears the whole fleet.
        self._losses = Losses(scenario.radio, scenario.drones, scenario.drones + 1, rng)
        self._unread = self._nothing()

    def _nothing(self) -> list[Reception]:
        return [Reception([], []) for _ in range(self._scenario.drones)]

    def links(self, truth: Truth) -> NDArray[np.bool_]:
        """`links[i, j]` is whether drone `j` can hear drone `i`."""
        offsets = truth.positions_ned_m[:, None] - truth.positions_ned_m
        links: NDArray[np.bool_] = (offsets**2).sum(axis=2) <= self._scenario.radio.range_m**2
        np.fill_diagonal(links, False)
        return links & self._cast.hears(truth.time_s) & self._cast.sends(truth.time_s)[:, None]

    def carry(
        self, truth: Truth, links: NDArray[np.bool_], transmissions: Sequence[Transmission]
    ) -> Delivery:
        """Send `transmissions`, and return all that each receiver has by the time it next reads.

        Datagrams that are read together come in the order in which they were given.
        """
        sends = self._cast.sends(truth.time_s)
        transmissions = [t for t in transmissions if t.power_db > INAUDIBLE_DB and sends[t.radio]]
        # The hacked drones' talk among themselves goes by some other way.
        sizes = (len(each.datagram) for each in transmissions if each.audience != Audience.HACKED)
        crowded_out = self._channel.loss(truth.time_s, sizes)
        for each in transmissions:
            self._queue.put(truth.time_s + self._sends_after_s[each.radio], (each, crowded_out))

        delivery, self._unread = Delivery(self._unread, []), self._nothing()
        if due := self._queue.take(truth.time_s + self._reads_after_s.max()):
            self._receive(truth, links, due, delivery)
        return delivery

    def _receive(
        self,
        truth: Truth,
        links: NDArray[np.bool_],
        due: Sequence[tuple[float, tuple[Transmission, float]]],
        delivery: Delivery,
    ) -> None:
        """A datagram is measured when it arrives, and not when it was handed to the radio."""
        times_s = np.array([due_s for due_s, _ in due])
        transmissions, crowded_out = zip(*(queued for _, queued in due), strict=True)
        datagrams = [each.datagram for each in transmissions]
        radios = np.array([each.radio for each in transmissions])
        audiences = np.array([each.audience for each in transmissions])
        arrives = ~self._losses.lost(truth.time_s, radios)
        arrives &= self._rng.random(arrives.shape) >= np.array(crowded_out)[:, None]
        on_ground = arrives[:, -1] & (audiences != Audience.HACKED)
        delivery.ground.extend(compress(datagrams, on_ground.tolist()))
        heard = (arrives[:, :-1] & links[radios] & self._audiences[audiences]).T

        signals, columns = self._signals(transmissions)
        values = np.empty((len(links), 0))
        if signals:
            decoded, values = self._meter.read(truth, signals)
            # A datagram stands or falls with its first signal.
            measured, firsts = np.unique(columns, return_index=True)
            heard[:, measured] &= decoded[:, firsts]
        signal_times_s = times_s[columns].tolist()
        in_time = times_s <= truth.time_s + self._reads_after_s[:, None] + ROUNDING_S
        for inboxes, got in ((delivery.drones, heard & in_time), (self._unread, heard & ~in_time)):
            made = self._meter.measurements(signal_times_s, signals, values, got[:, columns])
            for inbox, row, measurements in zip(inboxes, got.tolist(), made, strict=True):
                inbox.datagrams.extend(compress(datagrams, row))
                inbox.measurements.extend(measurements)

    def _signals(self, transmissions: Sequence[Transmission]) -> tuple[list[Signal], list[int]]:
        """One for each system id in each datagram, as a monitor interface gives, and its index."""
        signals, columns = [], []
        for column, each in enumerate(transmissions):
            tag, bundles, _ = open_datagram(each.datagram, None, DEFAULT_TYPE)
            packets = {bundle.sender: bundle.packet for bundle in bundles}
            for identity in claimed_senders(each.datagram):
                genuine = (identity == each.radio + 1 and not each.has_ghosts) or self._undetectable
                labels = tag, packets.get(identity)
                signals.append(
                    Signal(each.radio, identity, genuine, each.power_db, *labels, each.pattern_db)
                )
                columns.append(column)
        return signals, columns
