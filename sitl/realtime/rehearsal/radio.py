"""A rehearsal's radios, with no sockets: who gets each datagram, when, and how loud."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import Field

from onboard.base.schema import Section, SystemId, validate
from onboard.errors import InputError
from onboard.link.tag import tag_of
from onboard.sensing.measurement import Measurement
from sitl.scenario import Scenario
from sitl.scenario.observations import ObservationScenario
from sitl.world.meter import Meter, Signal
from sitl.world.truth import Truth

_SYSTEM_ID_BYTE = 5
_STUCK_DBM = -60.0
# The steps that the radio service takes during a drill, one a second.
_DRILL_POWERS_DB = (-6.0, 0.0, -8.0, -2.0, -10.0, -4.0, -12.0)
_GHOST_GAP_S = 0.5


class RadioFaults(Section):
    """What can be wrong with a fleet's radios, to see what a drill makes of it."""

    stuck: SystemId | None = Field(None, description="This drone reports one signal strength")
    deaf: SystemId | None = Field(None, description="This drone measures nothing")
    loss: float = Field(0.0, ge=0, lt=1, description="Every link loses this share")
    late_s: float = Field(0.0, ge=0, le=10, description="Every datagram takes this long")
    antenna_db: float = Field(
        0.0, ge=0, le=30, description="The ghost's own pattern differs by this much, either way"
    )


def parse_faults(options: Iterable[str], ids: Sequence[int]) -> RadioFaults:
    given = dict(option.partition("=")[::2] for option in options)
    faults = validate(RadioFaults, given, "--fault")
    if strangers := {faults.stuck, faults.deaf} - {None, *ids}:
        raise InputError(f"--fault: drone {strangers.pop()} is not in this fleet")
    return faults


class Arrivals(NamedTuple):
    datagrams: list[bytes]
    measurements: list[Measurement]


class Radios:
    """A radio is a drone's place in `ids`. The station's comes after those."""

    def __init__(self, ids: Sequence[int], faults: RadioFaults, seed: int = 0) -> None:
        self._ids, self._faults = ids, faults
        self._rng = np.random.default_rng(seed)
        radios = Scenario(drones=len(ids), observations=ObservationScenario(model="rssi"))
        self._meter = Meter(radios, self._rng, oracle=False)
        self._pattern_db = faults.antenna_db * self._rng.permutation(np.linspace(-1, 1, len(ids)))
        self._ghost_s = [-math.inf] * len(ids)
        self._on_the_way: deque[tuple[float, int, bytes]] = deque()

    def carry(self, truth: Truth, sent: Iterable[tuple[int, bytes]]) -> list[Arrivals]:
        """`sent` holds each datagram after its radio. Returns what reaches each radio now."""
        due_s, station = truth.time_s + self._faults.late_s, len(self._ids)
        self._on_the_way += ((due_s, radio, datagram) for radio, datagram in sent if datagram)
        arrivals = [Arrivals([], []) for _ in range(station + 1)]
        signals, heard = [], []
        while self._on_the_way and self._on_the_way[0][0] <= truth.time_s:
            _, radio, datagram = self._on_the_way.popleft()
            hears = self._rng.random(station + 1) >= self._faults.loss
            hears[radio] = False
            for receiver in np.flatnonzero(hears):
                arrivals[receiver].datagrams.append(datagram)
            if radio != station:
                signals.append(self._signal(truth.time_s, radio, datagram))
                heard.append(hears[:station])
        if signals:
            values, times_s = self._meter.read(truth, signals).values, [truth.time_s] * len(signals)
            for row, drone in zip(values, self._ids, strict=True):
                if drone in (self._faults.stuck, self._faults.deaf):
                    row[:] = _STUCK_DBM if drone == self._faults.stuck else math.nan
            measured = self._meter.measurements(times_s, signals, values, np.array(heard).T)
            for each, measurements in zip(arrivals, measured, strict=False):
                each.measurements.extend(measurements)
        return arrivals

    def _signal(self, time_s: float, radio: int, datagram: bytes) -> Signal:
        identity, power_db = datagram[_SYSTEM_ID_BYTE], 0.0
        is_ghost = identity != self._ids[radio]
        if is_ghost:
            self._ghost_s[radio] = time_s
        if time_s - self._ghost_s[radio] < _GHOST_GAP_S:
            power_db = _DRILL_POWERS_DB[int(time_s) % len(_DRILL_POWERS_DB)]
        pattern_db = self._pattern_db if is_ghost else None
        return Signal(radio, identity, True, power_db, tag_of(datagram), pattern_db=pattern_db)
