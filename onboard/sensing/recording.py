"""Reads a recording of any supported format, a piece at a time."""

import os
from collections.abc import Iterator
from pathlib import Path

from onboard.errors import InputError
from onboard.sensing.measurement import Measurement
from onboard.sensing.readers.decoder import StreamError
from onboard.sensing.readers.formats import AnyFormat

_CHUNK_BYTES = 1 << 16
# No real recording has this much before its first usable record.
_MAX_PREAMBLE_BYTES = 1 << 20
_FORMATS = (
    "expected pcap or pcapng with radiotap, Intel 5300 CSI in the WSR layout, ESP32 CSI lines, "
    "or CSV or JSON Lines with time_s and identity"
)


class Recording:
    """Iterating gives the measurements in the file's order, or raises `InputError`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._stream = AnyFormat(live=False)

    @property
    def dropped(self) -> int:
        """Records passed over so far."""
        return self._stream.decoder.dropped if self._stream.decoder else 0

    @property
    def first_problem(self) -> str | None:
        """Where the first of them is, and what is wrong with it."""
        return self._stream.decoder.first_problem if self._stream.decoder else None

    def __iter__(self) -> Iterator[Measurement]:
        try:
            yield from self._read()
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None
        except StreamError as error:
            raise InputError(f"{self.path}: {error}") from None

    def _read(self) -> Iterator[Measurement]:
        stream = self._stream = AnyFormat(live=False)
        found, read_bytes = False, 0
        with self.path.open("rb") as file:
            while (found or read_bytes < _MAX_PREAMBLE_BYTES) and (data := file.read(_CHUNK_BYTES)):
                read_bytes += len(data)
                for measurement in stream.feed(data):
                    found = True
                    yield measurement
        last = list(stream.decoder.finish()) if stream.decoder else []
        if not found and not last:
            reason = self._why_unusable() if read_bytes else "the file is empty"
            scope = " in the first MiB" if read_bytes >= _MAX_PREAMBLE_BYTES else ""
            raise StreamError(f"no usable measurement{scope}: {reason}")
        yield from last

    def _why_unusable(self) -> str:
        if self._stream.decoder and self._stream.decoder.is_recognised:
            return self.first_problem or "there is a header, but no record that names a sender"
        return f"{self.first_problem} ({_FORMATS})" if self.first_problem else _FORMATS
