"""Live measurement sources. Polling never blocks, never raises and does bounded work."""

import logging
import time
from collections.abc import Callable, Sequence

from onboard.errors import InputError, RunError
from onboard.sensing.feeds import Feed, open_feed
from onboard.sensing.measurement import Measurement
from onboard.sensing.readers.decoder import StreamError
from onboard.settings.sensing import SensingSettings

_RETRY_S = 1.0
_log = logging.getLogger(__name__)


class _Source:
    """A feed that is opened again after it fails."""

    def __init__(self, name: str, clock: Callable[[], float]) -> None:
        self.name = name
        self._clock = clock
        self._feed: Feed | None = open_feed(name)
        self._dropped_earlier = 0
        self._retry_at_s = 0.0
        self._has_warned = False
        self.problem: str | None = None

    @property
    def dropped(self) -> int:
        return self._dropped_earlier + (self._feed.dropped if self._feed else 0)

    def poll(self) -> list[Measurement]:
        now_s = self._clock()
        if self._feed is None and now_s < self._retry_at_s:
            return []
        try:
            self._feed = self._feed or open_feed(self.name)
            measurements = self._feed.poll(now_s)
        except (OSError, StreamError, InputError) as error:
            if not self._has_warned:
                _log.warning("%s: %s; trying again every %g s", self.name, error, _RETRY_S)
            self.problem, self._has_warned = str(error), True
            self.close(retry_at_s=now_s + _RETRY_S)
            return []
        self.problem = None
        # A source that opens and then fails again each time is logged once.
        self._has_warned = self._has_warned and not measurements
        return measurements

    def close(self, retry_at_s: float = float("inf")) -> None:
        self._dropped_earlier, self._retry_at_s = self.dropped, retry_at_s
        if self._feed:
            self._feed.close()
            self._feed = None


class Sources:
    """All of a vehicle's measurement sources, read together."""

    def __init__(self, names: Sequence[str], clock: Callable[[], float] = time.monotonic) -> None:
        self._sources: list[_Source] = []
        for name in names:
            try:
                self._sources.append(_Source(name, clock))
            except InputError:
                self.close()
                raise
            except OSError as error:
                self.close()
                needs_rights = isinstance(error, PermissionError) and name.startswith("monitor:")
                hint = "; reading a monitor interface needs CAP_NET_RAW" if needs_rights else ""
                raise RunError(f"{name}: {error.strerror or error}{hint}") from None

    @property
    def dropped(self) -> int:
        """Records that could not be used."""
        return sum(source.dropped for source in self._sources)

    @property
    def problems(self) -> dict[str, str]:
        """Why each source that has failed, and is not open again, did so."""
        return {source.name: source.problem for source in self._sources if source.problem}

    def poll(self) -> list[Measurement]:
        """What has arrived since the last call."""
        return [measurement for source in self._sources for measurement in source.poll()]

    def close(self) -> None:
        for source in self._sources:
            source.close()


def open_sources(settings: SensingSettings) -> Sources:
    """Raises `InputError` or `RunError`, naming the source that cannot be opened."""
    return Sources(settings.sources)
