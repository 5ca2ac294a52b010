"""Reads a recording of any supported format, a piece at a time."""

import gzip
import os
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path

from onboard.base.torn import gunzipped
from onboard.errors import InputError
from onboard.sensing.measurement import Measurement
from onboard.sensing.readers.columns import Columns, parse_columns
from onboard.sensing.readers.decoder import StreamError
from onboard.sensing.readers.formats import GZIP_MAGIC, AnyFormat

__all__ = ["Recording", "parse_columns"]

_CHUNK_BYTES = 1 << 16
# No real recording has this much before its first usable record.
_MAX_PREAMBLE_BYTES = 1 << 20
_FORMATS = (
    "expected pcap or pcapng from a monitor interface or nexmon, Intel 5300 CSI in the WSR layout, "
    "ESP32 CSI lines, Wireshark's CSV, or CSV or JSON Lines with time_s and identity"
)


class Recording:
    """Iterating gives the measurements in the file's order, or raises `InputError`.

    `columns` gives a table's own title for a field, perhaps with a factor that converts its unit:
    `{"identity": "from_id", "range_m": "distance_mm*0.001"}`.
    """

    def __init__(
        self, path: str | os.PathLike[str], *, columns: Mapping[str, str] | None = None
    ) -> None:
        self.path = Path(path)
        self._columns = Columns(columns)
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
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{self.path}: the gzip data is damaged ({error})") from None
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None
        except StreamError as error:
            raise InputError(f"{self.path}: {error}") from None

    def _read(self) -> Iterator[Measurement]:
        stream = self._stream = AnyFormat(live=False, columns=self._columns)
        found, read_bytes = False, 0
        for data in self._chunks():
            read_bytes += len(data)
            for measurement in stream.feed(data):
                found = True
                yield measurement
            if not found and read_bytes >= _MAX_PREAMBLE_BYTES:
                break
        last = list(stream.decoder.finish()) if stream.decoder else []
        if not found and not last:
            reason = self._why_unusable() if read_bytes else "the file is empty"
            scope = " in the first MiB" if read_bytes >= _MAX_PREAMBLE_BYTES else ""
            raise StreamError(f"no usable measurement{scope}: {reason}")
        yield from last

    def _chunks(self) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            if not file.peek().startswith(GZIP_MAGIC):
                yield from iter(lambda: file.read(_CHUNK_BYTES), b"")
                return
            unpacked = gunzipped(file)
            try:
                # Unlike `read`, this hands over all that comes before a torn end.
                yield from iter(lambda: unpacked.read1(_CHUNK_BYTES), b"")
            except EOFError:
                if self._stream.decoder is None:
                    raise StreamError("the gzip data is cut short") from None
                self._stream.decoder.drop("the end: the gzip data is cut short")

    def _why_unusable(self) -> str:
        decoder = self._stream.decoder
        if decoder and decoder.is_recognised:
            return self.first_problem or "there is a header, but no record that names a sender"
        return self.first_problem or (decoder and decoder.hint) or _FORMATS
