"""The `CSI_DATA` lines that esp-csi and ESP32-CSI-Tool print on a serial port."""

import math
import re
from typing import NamedTuple

from onboard.base.addresses import as_mac
from onboard.sensing.measurement import LIMITS, Measurement
from onboard.sensing.readers.decoder import RecordError
from onboard.sensing.readers.plain import parse_number, split_cells

_START = re.compile(r'CSI_DATA"? {0,8}[,;\t|]')
_CSI = re.compile(r"\[([-0-9,; ]{32,})\]")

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
    """The places of a line's fields."""

    mac: int
    rssi: int
    local_timestamp: int
    len: int
    legacy_field_first: bool


# By the number of fields before the CSI, since a port opened late has missed the header.
_LAYOUTS = {
    25: _Layout(2, 3, 18, 24, True),  # ESP32-CSI-Tool
    24: _Layout(2, 3, 18, 22, True),  # esp-csi on the ESP32, S2, S3 and C3
    14: _Layout(2, 3, 9, 12, False),  # esp-csi on the C5 and C6
}
_COLUMNS = _Layout._fields[:4]


class Esp32Lines:
    def __init__(self) -> None:
        self._header: tuple[int, _Layout] | None = None
        self._clock_us: int | None = None
        self._time_us = 0

    @property
    def has_header(self) -> bool:
        return self._header is not None

    def read_header(self, line: str) -> bool:
        """Whether `line` is a header. One allows columns that were moved or added."""
        if "local_timestamp" not in line.lower():
            return False
        names = [name.lower() for name in _fields(line)]
        if missing := [name for name in _COLUMNS if name not in names]:
            raise RecordError(f"the ESP32 header has no column {missing[0]}")
        mac, rssi, clock, length = map(names.index, _COLUMNS)
        self._header = len(names), _Layout(mac, rssi, clock, length, "sig_mode" in names)
        return True

    def parse(self, line: str) -> Measurement | None:
        """None for a line that holds no CSI, such as a boot message."""
        start, csi = _START.search(line), _CSI.search(line)
        if csi and self._header:
            fields = _fields(line[: csi.start()] + line[csi.end() :])
            if len(fields) == self._header[0]:
                return self._measurement(fields, self._header[1], csi[1])
        if not start:
            return None
        # A terminal may have put a time or colour codes before the marker.
        csi = _CSI.search(line, start.start())
        if not csi:
            raise RecordError("the CSI line is cut short or damaged")
        fields = _fields(line[start.start() : csi.start()].rstrip('"'))[:-1]
        if len(fields) not in _LAYOUTS:
            raise RecordError(f"{len(fields)} fields before the CSI; expected 14, 24 or 25")
        return self._measurement(fields, _LAYOUTS[len(fields)], csi[1])

    def _measurement(self, fields: list[str], layout: _Layout, csi: str) -> Measurement:
        address = as_mac(fields[layout.mac])
        if address is None:
            raise RecordError(f"the sender is {fields[layout.mac]!r:.40}; expected a MAC address")
        rssi_dbm = _number(fields[layout.rssi], "rssi", *LIMITS["rssi_dbm"])
        clock_us = _number(fields[layout.local_timestamp], "local_timestamp", -(2**31), 2**32)
        length = _number(fields[layout.len], "len", 0, 2**16)
        values = [int(value) for value in re.findall(r"-?\d{1,5}", csi)]
        # ESP32-CSI-Tool can print only the first 128 values of a longer record.
        if len(values) not in (length, 128) or len(values) % 2:
            raise RecordError(f"{len(values)} CSI values where the line announces {length:g}")
        time_s, amplitudes = self._time_s(int(clock_us)), _amplitudes(values, layout)
        return Measurement(time_s, address, rssi_dbm, csi=amplitudes, address=address)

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


def _fields(text: str) -> list[str]:
    # A semicolon or a tab is a surer sign than a comma, which may be a decimal mark.
    delimiter = next((mark for mark in ";\t|" if text.count(mark) > len(_COLUMNS)), ",")
    return split_cells(text, delimiter)


def _number(text: str, name: str, low: float, high: float) -> float:
    number = parse_number(text)
    if number is None or not low <= number <= high or number % 1:
        raise RecordError(f"{name} is {text!r:.40}; expected a whole number, {low:g} to {high:g}")
    return number


def _amplitudes(values: list[int], layout: _Layout) -> tuple[float, ...]:
    amplitudes = [math.hypot(*pair) for pair in zip(values[::2], values[1::2], strict=True)]
    if not layout.legacy_field_first or len(amplitudes) < 64:
        return tuple(amplitudes[2:])
    # Every packet has the legacy field, so packets of all kinds can be compared on it. With a
    # secondary channel its centre lies in the middle of the 64 places.
    order = _CENTRE_MIDDLE if any(amplitudes[place] for place in _GUARD) else _CENTRE_FIRST
    return tuple(amplitudes[place] for place in order)
