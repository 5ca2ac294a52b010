"""Text sources: finds the encoding and the lines, and hands each line to its format."""

import codecs
import re
from collections.abc import Iterator

from onboard.sensing.measurement import Measurement
from onboard.sensing.readers import esp32, plain
from onboard.sensing.readers.columns import Columns
from onboard.sensing.readers.decoder import Decoder, NoSenderError, RecordError, StreamError
from onboard.sensing.readers.table import Table

MAX_LINE_CHARS = 16_384
"""Several times the longest ESP32 line."""

_LINE_END = re.compile(r"\r\n|\r|\n")
_DAY_S = 86_400
# A time of day that falls by a whole day, to within this, has passed midnight.
_NEAR_MIDNIGHT_S = 3600
_PADDING = " \0\x1a\x1e\ufeff"


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # UTF-16 without a mark. Line noise at a serial port's start has no such regular zeros.
    if re.fullmatch(rb"(?:[\t-~]\0)+.?", start[:32], re.S):
        return "utf-16-le"
    if re.fullmatch(rb"(?:\0[\t-~])+.?", start[:32], re.S):
        return "utf-16-be"
    return "utf-8"


class TextDecoder(Decoder):
    """Plain CSV, JSON Lines and ESP32 lines. Titles and boot messages are passed over."""

    def __init__(self, *, live: bool, columns: Columns | None = None) -> None:
        super().__init__()
        self._live = live
        self._characters: codecs.IncrementalDecoder | None = None
        self._pending = ""
        self._overlong = False
        self._after_return = False
        self._line_number = 0
        self._last_s: float | None = None
        self._columns = columns or Columns()
        self._table = Table(self._columns)
        self._esp32 = esp32.Esp32Lines()

    def feed(self, data: bytes) -> Iterator[Measurement]:
        if self._characters is None:
            self._characters = codecs.getincrementaldecoder(_encoding(data))("replace")
        text = self._characters.decode(data)
        if self._after_return:
            text = text.removeprefix("\n")
        self._after_return = text.endswith("\r")
        *lines, self._pending = _LINE_END.split(self._pending + text)
        for line in lines:
            if measurement := self._read(line):
                yield measurement
        if len(self._pending) > MAX_LINE_CHARS:
            self._read(self._pending)
            self._pending, self._overlong = "", True

    def finish(self) -> Iterator[Measurement]:
        line, self._pending = self._pending, ""
        if not self._live and self._table.is_torn(line):
            self.drop(f"line {self._line_number + 1}: the last row is cut short")
        elif measurement := self._read(line):
            yield measurement

    @property
    def is_recognised(self) -> bool:
        return self._table.has_header or self._esp32.is_recognised

    @property
    def hint(self) -> str | None:
        return self._table.problem

    def _read(self, line: str) -> Measurement | None:
        if self._overlong:
            self._overlong = False
            return None
        self._line_number += 1
        try:
            measurement = self._parse(line)
            return measurement and self._across_midnight(measurement)
        except NoSenderError:
            return None
        except RecordError as error:
            self.drop(f"line {self._line_number}: {error}")
            return None

    def _across_midnight(self, measurement: Measurement) -> Measurement:
        time_s = measurement.time_s
        if self._last_s is not None and 0 <= time_s <= _DAY_S:
            same_night_s = time_s + round((self._last_s - time_s) / _DAY_S) * _DAY_S
            if self._last_s < _DAY_S * 366 and abs(same_night_s - self._last_s) < _NEAR_MIDNIGHT_S:
                time_s = max(same_night_s, time_s)
        self._last_s = time_s
        return measurement if time_s == measurement.time_s else measurement._replace(time_s=time_s)

    def _parse(self, line: str) -> Measurement | None:
        if len(line) > MAX_LINE_CHARS:
            problem = f"longer than {MAX_LINE_CHARS} characters"
            if self._live:
                raise RecordError(problem)
            raise StreamError(f"line {self._line_number}: {problem}; is this the right file?")
        line = line.strip(_PADDING)
        if not line.strip():
            return None
        if line.lstrip().startswith("{"):
            return plain.parse_json(line, self._columns)
        if not self._table.has_header and self._esp32.read_header(line):
            return None
        if measurement := self._esp32.parse(line):
            return measurement
        measurement = self._table.parse(line)
        if self._live and not self._table.has_header:
            raise RecordError("neither JSON, an ESP32 line, nor a row below a CSV header")
        return measurement
