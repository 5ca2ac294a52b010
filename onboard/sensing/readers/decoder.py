"""What the decoders share. Files and live sources push their bytes through the same ones."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from onboard.sensing.measurement import Measurement


class RecordError(ValueError):
    """One record is unusable. The next may be fine."""


class NoSenderError(RecordError):
    """The record is sound, but of a frame that names no sender, such as an acknowledgement."""


class StreamError(ValueError):
    """Nothing from here on can be decoded."""


class Decoder(ABC):
    """Turns a byte stream, cut anywhere, into measurements. It holds at most one record."""

    def __init__(self) -> None:
        self.dropped = 0
        self.first_problem: str | None = None

    @property
    def is_recognised(self) -> bool:
        """Whether the stream has shown itself to be of this format."""
        return True

    @property
    def hint(self) -> str | None:
        """What the stream seems to be, while it is not recognised."""
        return None

    @abstractmethod
    def feed(self, data: bytes) -> Iterator[Measurement]:
        """The measurements that `data` completes. May raise `StreamError`."""

    @abstractmethod
    def finish(self) -> Iterator[Measurement]:
        """The stream, or one datagram of it, has ended."""

    def drop(self, problem: str) -> None:
        self.dropped += 1
        self.first_problem = self.first_problem or problem


class RecordDecoder(Decoder):
    """A binary stream in which each record's first `header_bytes` give its size."""

    header_bytes: int

    def __init__(self) -> None:
        super().__init__()
        self._pending = bytearray()
        self._offset = 0

    @abstractmethod
    def record_bytes(self, header: bytes) -> int:
        """The whole record's size. Raises `StreamError` if that is absurd."""

    @abstractmethod
    def decode(self, record: bytes) -> Iterator[Measurement]:
        """May raise `RecordError` or `StreamError`."""

    def feed(self, data: bytes) -> Iterator[Measurement]:
        self._pending += data
        while len(self._pending) >= self.header_bytes:
            try:
                size = self.record_bytes(bytes(self._pending[: self.header_bytes]))
                if len(self._pending) < size:
                    return
                yield from self.decode(bytes(self._pending[:size]))
            except RecordError as error:
                self.drop(f"byte {self._offset}: {error}")
            except StreamError as error:
                raise StreamError(f"byte {self._offset}: {error}") from None
            del self._pending[:size]
            self._offset += size

    def finish(self) -> Iterator[Measurement]:
        if self._pending:
            self.drop(f"byte {self._offset}: the last record is cut short")
            self._pending.clear()
        return iter(())
