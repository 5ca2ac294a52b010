"""What the decoders share. Files and live sources push their bytes through the same ones."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from onboard.sensing.measurement import Measurement


class RecordError(ValueError):
    """One record is unusable. The next may be fine."""


class StreamError(ValueError):
    """Nothing from here on can be decoded."""


class Decoder(ABC):
    """Turns a byte stream, cut anywhere, into measurements. It holds at most one record."""

    def __init__(self) -> None:
        self.dropped = 0
        self.first_problem: str | None = None

    @abstractmethod
    def feed(self, data: bytes) -> Iterator[Measurement]:
        """The measurements that `data` completes. May raise `StreamError`."""

    @abstractmethod
    def finish(self) -> Iterator[Measurement]:
        """The stream, or one datagram of it, has ended."""

    def drop(self, problem: str) -> None:
        self.dropped += 1
        self.first_problem = self.first_problem or problem
