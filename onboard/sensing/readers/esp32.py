"""The `CSI_DATA` lines that esp-csi and ESP32-CSI-Tool print on a serial port."""

import base64
import math
import re
import struct
from itertools import dropwhile
from typing import NamedTuple

from onboard.base.addresses import as_mac, names_nobody
from onboard.sensing.measurement import LIMITS, Measurement
from onboard.sensing.readers.cells import parse_number, split_cells
from onboard.sensing.readers.decoder import NoSenderError, RecordError

_START = re.compile(r'CSI_DATA"? {0,8}[,;\t|]')
_CSI = re.compile(r"\[([-0-9,; ]{32,})\]")
_BASE64_CSI = re.compile(r"(?<=,)(?:[A-Za-z0-9+/]{4}){16,}(?:[A-Za-z0-9+/]{2}[A-Za-z0-9+/=]=)?$")

_CLOCK_WRAP_US = 1 << 32
# Packets can be printed a little out of order. A longer step back is a reboot.
_MAX_REORDER_US = 1_000_000
_MAX_SILENCE_US = 600_000_000

# Places in the first training field, from the lowest frequency to the highest. Guard and centre
# carriers are empty, and the chip overwrites the first two places.
_CENTRE_FIRST = (*range(38, 64), *range(2, 27))
_CENTRE_MIDDLE = (*range(6, 32), *range(34, 59))
_GUARD = range(29, 36)


# An acknowledgement or a clear-to-send, with and without its checksum. These name no sender, and
# the chip fills in zeros or what it last held.
_SENDERLESS_FRAME_BYTES = ("14", "10")


class _Layout(NamedTuple):
    """The places of a line's fields."""

    mac: int
    rssi: int
    local_timestamp: int
    len: int
    sig_len: int | None
    legacy_field_first: bool


# A port that is opened late has missed the header. Firmwares put different fields before the
# address, so a layout is known by the number of fields from the address to the CSI.
_LAYOUTS = {
    23: _Layout(0, 1, 16, 22, 18, True),  # ESP32-CSI-Tool
    22: _Layout(0, 1, 16, 20, 18, True),  # esp-csi on the ESP32, S2, S3 and C3
    24: _Layout(0, 1, 16, 22, 18, True),  # esp-csi's console_test, which adds two gains
    12: _Layout(0, 1, 7, 10, 8, False),  # esp-csi on the C5 and C6
}
_COLUMNS = _Layout._fields[:4]


class Esp32Lines:
    def __init__(self) -> None:
        self._header: tuple[int, _Layout] | None = None
        self._clock_us: int | None = None
        self._time_us = 0

    @property
    def is_recognised(self) -> bool:
        return self._header is not None or self._clock_us is not None

    def read_header(self, line: str) -> bool:
        """Whether `line` is a header. One allows columns that were moved or added."""
        if "local_timestamp" not in line.lower():
            return False
        names = [name.lower() for name in _fields(line)]
        if missing := [name for name in _COLUMNS if name not in names]:
            raise RecordError(f"the ESP32 header has no column {missing[0]}")
        mac, rssi, clock, length = map(names.index, _COLUMNS)
        sig_len = names.index("sig_len") if "sig_len" in names else None
        self._header = len(names), _Layout(mac, rssi, clock, length, sig_len, "sig_mode" in names)
        return True

    def parse(self, line: str) -> Measurement | None:
        """None for a line that holds no CSI, such as a boot message."""
        start = _START.search(line)
        if start:
            line = _BASE64_CSI.sub(_as_list, line)
        csi = _CSI.search(line)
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
        fields = list(dropwhile(lambda field: as_mac(field) is None, fields))
        if len(fields) not in _LAYOUTS:
            raise RecordError(
                "the CSI line is damaged, or in an unknown layout; "
                "restart the board while recording, so that it prints its header"
            )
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
        frame_bytes = None if layout.sig_len is None else fields[layout.sig_len]
        if names_nobody(address) or frame_bytes in _SENDERLESS_FRAME_BYTES:
            raise NoSenderError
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


def _as_list(encoded: re.Match[str]) -> str:
    """console_test can print the CSI's signed bytes in Base64."""
    data = base64.b64decode(encoded[0])
    values = list(struct.unpack(f"{len(data)}b", data))
    return f'"{values}"'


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
