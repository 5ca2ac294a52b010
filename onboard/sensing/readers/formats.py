"""Tells the formats apart by their content."""

from collections.abc import Iterator

from onboard.sensing.measurement import Measurement
from onboard.sensing.readers.columns import Columns
from onboard.sensing.readers.decoder import Decoder, StreamError
from onboard.sensing.readers.pcap import PCAP_MAGICS, PCAPNG_MAGIC, PcapDecoder, PcapngDecoder
from onboard.sensing.readers.text import TextDecoder
from onboard.sensing.readers.wsr import WsrDecoder, looks_like_wsr

_START_BYTES = 4
GZIP_MAGIC = b"\x1f\x8b"
_ARCHIVES = (
    GZIP_MAGIC,
    b"BZh9",
    b"PK\x03\x04",
    b"\xd0\xcf\x11\xe0",
    b"\xfd7zX",
    b"\x28\xb5\x2f\xfd",
)


class AnyFormat:
    """Waits for a stream's first bytes, then decodes it as the format that they show."""

    def __init__(self, *, live: bool, columns: Columns | None = None) -> None:
        self._live = live
        self._columns = columns
        self._start = b""
        self.decoder: Decoder | None = None

    def feed(self, data: bytes) -> Iterator[Measurement]:
        if self.decoder is None:
            data = self._start = self._start + data
            if len(data) < _START_BYTES:
                return iter(())
            self.decoder, self._start = self._detect(data), b""
        return self.decoder.feed(data)

    def _detect(self, start: bytes) -> Decoder:
        if start[:4] in PCAP_MAGICS:
            return PcapDecoder()
        if start.startswith(PCAPNG_MAGIC):
            return PcapngDecoder()
        if looks_like_wsr(start):
            return WsrDecoder()
        if start.startswith(_ARCHIVES):
            raise StreamError("an archive or a workbook; unpack it, or save it as CSV")
        return TextDecoder(live=self._live, columns=self._columns)
