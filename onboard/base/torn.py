"""Reads a gzip file that lost power while it was being written."""

import gzip
import io
from typing import IO, Any

# A whole gzip file ends with a checksum and a length, which may be zero.
_TRAILER_BYTES = 9


class _WithoutZeroTail(io.RawIOBase):
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._ready = b""
        self._zeros = 0
        """Those that come before `_ready`."""
        self._held = 0
        """Those that come after it, and may be the tail."""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not (self._zeros or self._ready):
            chunk = self._file.read(io.DEFAULT_BUFFER_SIZE)
            self._ready = chunk.rstrip(b"\0")
            if self._ready or (not chunk and self._held <= _TRAILER_BYTES):
                self._zeros, self._held = self._held, 0
            self._held += len(chunk) - len(self._ready)
            if not chunk:
                break
        zeros = min(self._zeros, len(buffer))
        data = bytes(zeros) + self._ready[: len(buffer) - zeros]
        self._zeros, self._ready = self._zeros - zeros, self._ready[len(data) - zeros :]
        buffer[: len(data)] = data
        return len(data)


def gunzipped(file: IO[bytes]) -> gzip.GzipFile:
    """Ends where the writing did.

    A file system may fill the blocks that it never wrote with zeros. To gzip those mean "repeat
    what came before", so they would be read as records that nobody made.
    """
    return gzip.GzipFile(fileobj=io.BufferedReader(_WithoutZeroTail(file)))
