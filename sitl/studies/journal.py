"""Flies a study's flights, saves each as it ends, and takes up where an earlier run stopped."""

import hashlib
import importlib.util
import json
import re
import traceback
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from onboard.errors import InputError, RunError
from sitl.runs.simulation import simulate
from sitl.scenario import Defence, Scenario
from sitl.studies.pool import Pool

Summary = dict[str, Any]

FILE_NAME = "flights.jsonl"
_FLOWN_PACKAGES = ("onboard", "ground_station", "sitl")


class Flight(NamedTuple):
    scenario: Scenario
    seed: int
    defence: Defence | None = None

    def name(self) -> str:
        """Flights of one name have one result. So it covers the code too, and the user's own."""
        settings = self.scenario.model_dump_json()
        plugins = re.findall(r'"([A-Za-z_]\w*)[\w.]*:[A-Za-z_]\w*"', settings)
        code = [_digest_of(package) for package in (*_FLOWN_PACKAGES, *plugins)]
        return hashlib.sha256(repr((settings, *self[1:], code)).encode()).hexdigest()[:24]


@cache
def _digest_of(package: str) -> str:
    spec = importlib.util.find_spec(package)
    folders = (spec and spec.submodule_search_locations) or ()
    files = [file for folder in folders for file in sorted(Path(folder).rglob("*.py"))]
    if spec and spec.origin and not folders:
        files = [Path(spec.origin)]
    return hashlib.sha256(b"".join(f.read_bytes() for f in files if f.is_file())).hexdigest()


class Journal:
    """It keeps `flights.jsonl` in the pool's folder. Without a folder, nothing is saved."""

    def __init__(self, pool: Pool, total: int, *, survives_crashes: bool = False) -> None:
        """`total` is the number of flights that the whole study will ask for."""
        self._pool = pool
        self._path = pool.folder and pool.folder / FILE_NAME
        self._fly = _fly_or_crash if survives_crashes else _fly
        self._total, self._done = total, 0
        self._saved = _read(self._path) if self._path else {}

    def summaries(self, flights: Sequence[Flight]) -> Iterator[Summary]:
        """In order."""
        names = [flight.name() for flight in flights]
        new = {n: flight for n, flight in zip(names, flights, strict=True) if n not in self._saved}
        if self._saved and not self._done:
            self._pool.say(
                f"{self._path}: {len(flights) - len(new)} of its {len(self._saved)} flights "
                "had these settings and this code, and are not flown again"
            )
        flown = self._pool.run("flights", [partial(self._fly, each) for each in new.values()])
        for name, flight in zip(names, flights, strict=True):
            self._done += 1
            if name not in self._saved:
                self._save(name, next(flown))
                verdict = " ".join(self._saved[name]["failures"]) or "good"
                self._pool.say(f"{self._done} of {self._total}, seed {flight.seed}: {verdict}")
            yield self._saved[name]

    def _save(self, name: str, summary: Summary) -> None:
        line = json.dumps({"flight": name, "summary": summary})
        self._saved[name] = json.loads(line)["summary"]
        if not self._path:
            return
        try:
            with self._path.open("ab+") as file:
                # A power cut may have left half a line.
                file.seek(max(file.tell() - 1, 0))
                file.write(b"\n" * (file.read(1) not in (b"", b"\n")) + line.encode() + b"\n")
        except OSError as error:
            raise RunError(f"{self._path}: cannot save a flight: {error.strerror}") from None


def _read(path: Path) -> dict[str, Summary]:
    """A line that is damaged is passed over, so its flight is flown again."""
    try:
        lines = path.read_bytes().splitlines() if path.exists() else []
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    saved = {}
    for line in lines:
        with suppress(ValueError, TypeError, KeyError):
            entry = json.loads(line)
            if isinstance(entry["summary"]["failures"], list):
                saved[entry["flight"]] = entry["summary"]
    return saved


def _fly(flight: Flight) -> Summary:
    return simulate(*flight)


def _fly_or_crash(flight: Flight) -> Summary:
    """An exception in a flight is a finding, and no reason to lose the other flights."""
    try:
        return simulate(*flight)
    except InputError:
        raise
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        crash = f"{type(error).__name__}: {error} ({Path(place.filename).name}:{place.lineno})"
        return {"failures": [f"The code crashed: {crash}."], "failure_kinds": ["crash"]}


def scalars(summary: Summary) -> dict[str, Any]:
    """A summary as a row of a table."""
    row = {key: value for key, value in summary.items() if not isinstance(value, list | dict)}
    return row | {key: " ".join(summary[key]) for key in ("failure_kinds", "failures")}
