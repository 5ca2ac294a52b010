"""The flight log's format: gzipped JSON Lines, a header and then each round's inputs."""

import base64
import gzip
import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ConfigDict, TypeAdapter

from onboard.agent import Inputs, Memory, Outputs
from onboard.base.release import VERSION
from onboard.base.schema import validate
from onboard.base.torn import gunzipped
from onboard.errors import InputError
from onboard.flight.vehicle import VehicleState
from onboard.host.identity import memory_from_json, memory_to_json
from onboard.sensing.measurement import Measurement
from onboard.settings import VehicleSettings

SUFFIX = ".jsonl.gz"
_FORMAT = "crowdvet-flight-log"
_VERSION = 1
# A round is bounded by the link's budget to far less than this.
_MAX_LINE_BYTES = 32 << 20


class Header(NamedTuple):
    settings: VehicleSettings
    """It names the key files. The keys themselves are never logged."""
    last_run_unix_s: float
    memory: Memory = Memory()
    """The neighbours' public keys, as the run before left them."""
    flies: bool = True
    """False for `crowdvet vet`."""
    release: str | None = VERSION
    """Of the crowdvet that wrote it. None for one before 0.3."""


class Decision(NamedTuple):
    """What a replay must reproduce."""

    state: str
    request: str | None
    trusted: list[int]
    setpoint_ned_mps: list[float] | None


_LAZY = ConfigDict(defer_build=True)
_VEHICLE = TypeAdapter(VehicleState, config=_LAZY)
_DECISION = TypeAdapter(Decision, config=_LAZY)


def decision_of(outputs: Outputs) -> Decision:
    request, setpoint = outputs.request, outputs.setpoint_ned_mps
    return Decision(
        outputs.state.name.lower(),
        request.value if request else None,
        sorted(outputs.trusted),
        list(setpoint) if setpoint else None,
    )


def _line(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode() + b"\n"


def header_line(header: Header) -> bytes:
    as_json = {
        "settings": header.settings.model_dump(mode="json"),
        "memory": memory_to_json(header.memory),
    }
    return _line({"format": _FORMAT, "version": _VERSION} | header._asdict() | as_json)


def round_line(inputs: Inputs, outputs: Outputs) -> bytes:
    datagrams = [base64.b64encode(datagram).decode() for datagram in inputs.datagrams]
    decision = decision_of(outputs)._asdict()
    vehicle = inputs.vehicle._asdict()
    measured = [[*each, each.tag, each.packet] for each in inputs.measurements]
    # The host's own records only pass through the agent, and decide nothing.
    logged = {name: value for name, value in inputs._asdict().items() if name != "records"}
    return _line(
        logged | {"vehicle": vehicle, "measurements": measured, "datagrams": datagrams, **decision}
    )


def _measurement(values: list[Any]) -> Measurement:
    """A log may be older than the last fields of a measurement, which then keep their defaults."""
    known: list[Any] = [tuple(value) if isinstance(value, list) else value for value in values]
    return Measurement(*known)


def _parse_round(fields: dict[str, Any]) -> tuple[Inputs, Decision]:
    measurements = [_measurement(values) for values in fields["measurements"]]
    datagrams = [base64.b64decode(text) for text in fields["datagrams"]]
    inputs = Inputs(
        float(fields["time_s"]),
        float(fields["unix_s"]),
        _VEHICLE.validate_python(fields["vehicle"]),
        datagrams,
        measurements,
        fields["cleared"],
        fields["stop"],
    )
    return inputs, _DECISION.validate_python([fields[name] for name in Decision._fields])


class LogReader:
    """Reads as far as the log is whole. Power loss leaves a torn tail."""

    def __init__(self, path: Path) -> None:
        self.torn = False
        self._path = path
        self._lines = self._read_lines()
        try:
            fields = json.loads(next(self._lines, b""))
            recognised, version = fields["format"] == _FORMAT, int(fields["version"])
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, RecursionError):
            recognised, version = False, 0
        if not recognised:
            raise InputError(f"{path}: not a crowdvet flight log")
        if version > _VERSION:
            raise InputError(f"{path}: log format {version} needs a newer crowdvet")
        settings = validate(VehicleSettings, fields.get("settings"), str(path))
        try:
            last_run_unix_s = float(fields.get("last_run_unix_s", 0.0))
            memory = memory_from_json(fields.get("memory", {}))
        except (ValueError, TypeError):
            raise InputError(f"{path}: the header is damaged") from None
        flies, release = bool(fields.get("flies", True)), fields.get("release")
        self.header = Header(settings, last_run_unix_s, memory, flies, release and str(release))

    def _read_lines(self) -> Iterator[bytes]:
        try:
            with self._path.open("rb") as raw:
                file = gunzipped(raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
                while (line := file.readline(_MAX_LINE_BYTES)).endswith(b"\n"):
                    yield line
                self.torn = bool(line)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            self.torn = True
        except OSError as error:
            raise InputError(f"{self._path}: {error.strerror}") from None

    def __iter__(self) -> Iterator[tuple[Inputs, Decision]]:
        for number, line in enumerate(self._lines, 1):
            try:
                parsed = _parse_round(json.loads(line))
            except (ValueError, LookupError, TypeError, RecursionError):
                raise InputError(f"{self._path}: round {number} is damaged") from None
            yield parsed
