"""Opens the files that `crowdvet score` is given, and merges them into one stream in time order."""

import gzip
import heapq
import statistics
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path

from onboard.errors import InputError
from onboard.sensing.measurement import Measurement
from onboard.sensing.offline import Timeline
from onboard.sensing.readers.decoder import StreamError
from onboard.sensing.recording import Recording

# Clocks are compared on the packets that two files have in common among their first so many.
_COMPARED, _FEWEST_IN_COMMON = 50_000, 5
# A source's clock has been set if it strays this far from the flight log's.
_MOST_DELAY_S = 0.5


class FlightLog:
    """A drone's own measurements, on the fleet's clock, as they were before any frame's proof."""

    dropped = 0
    first_problem = None

    def __init__(self, path: Path) -> None:
        self.path = path

    def __iter__(self) -> Iterator[Measurement]:
        # Only flight logs need the whole agent to be loaded.
        from onboard.host.flight_log import LogReader

        log = LogReader(self.path)
        settings, ahead_s, count = log.header.settings, 0.0, 0
        own_id, addresses = str(settings.system_id), settings.sensing.addresses
        for inputs, _ in log:
            for each in inputs.measurements:
                if not abs(each.time_s - ahead_s - inputs.unix_s) < _MOST_DELAY_S:
                    ahead_s = each.time_s - inputs.unix_s
                identity = str(addresses.get(each.identity, each.identity))
                if identity != own_id:
                    count += 1
                    time_s = each.time_s - ahead_s
                    yield each._replace(time_s=time_s, identity=identity, receiver=own_id)
        if not count:
            raise InputError(f"{self.path}: this flight log holds no measurement of a neighbour")


Source = Recording | FlightLog


def open_source(path: Path, columns: Mapping[str, str]) -> Source:
    return FlightLog(path) if _is_flight_log(path) else Recording(path, columns=columns)


def _is_flight_log(path: Path) -> bool:
    try:
        # A pipe can be read only once.
        if not path.is_file():
            return False
        with path.open("rb") as file:
            is_packed = file.peek(2).startswith(b"\x1f\x8b")
            start = (gzip.GzipFile(fileobj=file) if is_packed else file).read(64)
    except (OSError, EOFError, zlib.error):
        return False
    return b'"crowdvet-flight-log"' in start


class Merged:
    """Each file is a receiver, unless it names its own."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self.shifts_s: dict[Path, float] = {}
        """What was added to a file's times to put it on the first file's clock."""
        self._sources = sources
        self._timelines = [Timeline() for _ in sources]
        paths = Counter(source.path.resolve() for source in sources)
        if twice := [path for path, count in paths.items() if count > 1]:
            raise InputError(f"{twice[0]}: given twice; expected a file from each receiver")

    @property
    def dropped(self) -> int:
        return sum(timeline.dropped for timeline in self._timelines)

    def __iter__(self) -> Iterator[Measurement]:
        stems = Counter(source.path.stem for source in self._sources)
        known_s: dict[tuple[str, int], float] = {}
        streams = []
        for source, timeline in zip(self._sources, self._timelines, strict=True):
            path, stream = source.path, _in_order(source, timeline)
            start = list(islice(stream, _COMPARED))
            times_s = _packet_times(start)
            gaps_s = [known_s[key] - times_s[key] for key in times_s.keys() & known_s.keys()]
            shift_s = statistics.median(gaps_s) if len(gaps_s) >= _FEWEST_IN_COMMON else 0.0
            known_s = {key: time_s + shift_s for key, time_s in times_s.items()} | known_s
            self.shifts_s[path] = shift_s
            name = path.stem if stems[path.stem] == 1 else str(path)
            streams.append(_labelled(chain(start, stream), name, shift_s))
        return iter(heapq.merge(*streams, key=lambda measurement: measurement.time_s))


def _in_order(source: Source, timeline: Timeline) -> Iterator[Measurement]:
    try:
        for _, measurement in timeline.timed(source):
            yield measurement
    except StreamError as error:
        raise InputError(f"{source.path}: {error}") from None


def _packet_times(measurements: Iterable[Measurement]) -> dict[tuple[str, int], float]:
    """A number that comes round again says nothing about the time, and is left out."""
    times_s: dict[tuple[str, int], float] = {}
    repeated = set()
    for each in measurements:
        if each.packet is not None:
            key = each.identity, each.packet
            if each.time_s - times_s.setdefault(key, each.time_s) > _MOST_DELAY_S:
                repeated.add(key)
    return {key: time_s for key, time_s in times_s.items() if key not in repeated}


def _labelled(stream: Iterable[Measurement], name: str, shift_s: float) -> Iterator[Measurement]:
    for each in stream:
        yield each._replace(time_s=each.time_s + shift_s, receiver=each.receiver or name)
