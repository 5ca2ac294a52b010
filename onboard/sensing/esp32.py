"""The `CSI_DATA` lines that esp-csi and ESP32-CSI-Tool print on a serial port."""

import math
import re
from typing import NamedTuple

from onboard.sensing.decoder import RecordError
from onboard.sensing.measurement import LIMITS, Measurement, as_mac

MARKER = "CSI_DATA"

_SENDER, _RSSI = 2, 3
_CLOCK_WRAP_US = 1 << 32
# Packets can be printed a little out of order. A longer step back is a reboot.
_MAX_REORDER_US = 1_000_000
_MAX_SILENCE_US = 600_000_000

# Places in the first training field, from the lowest frequency to the highest. Guard and centre
# carriers are empty, and the chip overwrites the first two places.
_CENTRE_FIRST = (*range(38, 64), *range(2, 27))
_CENTRE_MIDDLE = (*range(6, 32), *range(34, 59))
_GUARD = range(29, 36)


class _Layout(NamedTuple):
    clock: int
    length: int
    legacy_field_first: bool


# By the number of fields before the CSI, since a port opened late has missed the header.
_LAYOUTS = {
    25: _Layout(18, 24, True),  # ESP32-CSI-Tool
    24: _Layout(18, 22, True),  # esp-csi on the ESP32, S2, S3 and C3
    14: _Layout(9, 12, False),  # esp-csi on the C5 and C6
}


class Esp32Lines:
    def __init__(self) -> None:
        self._clock_us: int | None = None
        self._time_us = 0

    def parse(self, line: str) -> Measurement:
        """`line` starts at `MARKER`."""
        head, _, rest = line.partition("[")
        body, closed, _ = rest.partition("]")
        if not closed:
            raise RecordError("the CSI line is cut short")
        delimiter = max(",;\t|", key=head.count)
        fields = [field.strip("\"' ") for field in head.split(delimiter)[:-1]]
        layout = _LAYOUTS.get(len(fields))
        if layout is None:
            raise RecordError(f"{len(fields)} fields before the CSI; expected 14, 24 or 25")
        address = as_mac(fields[_SENDER])
        if address is None:
            raise RecordError(f"the sender is {fields[_SENDER]!r:.40}; expected a MAC address")
        try:
            rssi_dbm, clock_us, length = (
                int(fields[place]) for place in (_RSSI, layout.clock, layout.length)
            )
            values = [int(value) for value in re.split("[,; ]+", body.strip())]
        except ValueError:
            raise RecordError("the CSI line holds something other than whole numbers") from None
        low, high = LIMITS["rssi_dbm"]
        if not low <= rssi_dbm <= high or max(map(abs, values)) > 1 << 15:
            raise RecordError("the CSI line holds an impossible value")
        # ESP32-CSI-Tool can print only the first 128 values of a longer record.
        if len(values) not in (length, 128) or len(values) % 2:
            raise RecordError(f"{len(values)} CSI values where the line announces {length}")
        csi = _amplitudes(values, layout)
        return Measurement(
            self._time_s(clock_us), address, float(rssi_dbm), csi=csi, address=address
        )

    def _time_s(self, clock_us: int) -> float:
        """The chip's 32-bit receive clock, carried across its wrap and across reboots."""
        if self._clock_us is None:
            self._time_us = clock_us % _CLOCK_WRAP_US
        else:
            step_us = (clock_us - self._clock_us + _MAX_REORDER_US) % _CLOCK_WRAP_US
            if step_us < _MAX_SILENCE_US:
                self._time_us += step_us - _MAX_REORDER_US
        self._clock_us = clock_us
        return self._time_us / 1e6


def _amplitudes(values: list[int], layout: _Layout) -> tuple[float, ...]:
    amplitudes = [math.hypot(*pair) for pair in zip(values[::2], values[1::2], strict=True)]
    if not layout.legacy_field_first or len(amplitudes) < 64:
        return tuple(amplitudes[2:])
    # Every packet has the legacy field, so packets of all kinds can be compared on it. With a
    # secondary channel its centre lies in the middle of the 64 places.
    order = _CENTRE_MIDDLE if any(amplitudes[place] for place in _GUARD) else _CENTRE_FIRST
    return tuple(amplitudes[place] for place in order)
