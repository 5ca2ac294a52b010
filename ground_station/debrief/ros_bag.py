"""Writes a flight's rows as one MCAP file of standard ROS 2 messages.

ROS has east, north and up for its axes. The frame `map` has its origin at the fence's centre.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np
from mcap.writer import Writer
from rosbags.typesys import Stores, get_typestore

from ground_station.debrief import tables
from ground_station.debrief.tables import Ground, Happening, Position, Row, Setpoint

_LOG_LEVELS = {"info": 20, "notice": 20, "warning": 30, "critical": 40}
_OK, _WARN = 0, 1
_FIX, _GPS, _COVARIANCE_UNKNOWN = 0, 1, 0
_NO_COVARIANCE = np.zeros(9)
# A stamp's seconds are a signed 32-bit number.
_LATEST_NS = 2**31 * 10**9 - 1


def write_bag(file: BinaryIO, rows: Iterable[Row], ground: Ground, start_unix_s: float) -> None:
    writer, messages = Writer(file), _Messages(ground)
    writer.start(profile="ros2", library="crowdvet")
    origin = {name: str(value) for name, value in ground.origin.model_dump().items()}
    writer.add_metadata("crowdvet", origin | {"start_unix_s": str(start_unix_s)})
    schemas: dict[str, int] = {}
    channels: dict[str, int] = {}
    for row in rows:
        time_ns = min(max(round((start_unix_s + row.time_s) * 1e6) * 1000, 0), _LATEST_NS)
        for topic, message in messages.of(row, time_ns):
            kind = message.__msgtype__
            if kind not in schemas:
                definition, _ = messages.store.generate_msgdef(kind, ros_version=2)
                schemas[kind] = writer.register_schema(kind, "ros2msg", definition.encode())
            if topic not in channels:
                qos = {"offered_qos_profiles": ""}
                channels[topic] = writer.register_channel(topic, "cdr", schemas[kind], qos)
            data = bytes(messages.store.serialize_cdr(message, kind))
            writer.add_message(channels[topic], time_ns, data, time_ns)
    writer.finish()  # type: ignore[no-untyped-call]


class _Messages:
    def __init__(self, ground: Ground) -> None:
        self.store = get_typestore(Stores.ROS2_HUMBLE)
        self._launched = ground.launched

    def _new(self, kind: str, *fields: Any) -> Any:
        return self.store.types[kind.replace("/", "/msg/")](*fields)

    def of(self, row: Row, time_ns: int) -> Iterator[tuple[str, Any]]:
        stamp = self._new("builtin_interfaces/Time", *divmod(time_ns, 10**9))
        header = self._new("std_msgs/Header", stamp, "map")
        if isinstance(row, Happening):
            fields = (_LOG_LEVELS[row.severity], row.kind, row.text, "", "", 0)
            yield "/events", self._new("rcl_interfaces/Log", stamp, *fields)
            return
        if isinstance(row, tables.Flock):
            yield "/flock", self._diagnostics(header, "flock", row._asdict())
            return
        name = f"{'drone' if row.id in self._launched else 'stranger'}_{row.id}"
        if isinstance(row, Position | Setpoint):
            yield from self._motion(header, f"/{name}{'/px4' * (row.source == 'px4')}", row)
        elif isinstance(row, tables.Scores | tables.Votes):
            values = {f"of_{subject}": value for subject, value in row[2].items()}
            yield f"/{name}/{type(row).__name__.lower()}", self._diagnostics(header, name, values)
        elif isinstance(row, tables.Trust):
            level = _OK if row.verdict == "trusted" else _WARN
            yield f"/{name}/trust", self._diagnostics(header, name, row._asdict(), level)
        elif isinstance(row, tables.Status):
            level = _OK if row.heard and not (row.troubles or row.px4_failsafe) else _WARN
            yield f"/{name}/status", self._diagnostics(header, name, row._asdict(), level)

    def _motion(self, header: Any, prefix: str, row: Position | Setpoint) -> Iterator[Any]:
        linear = self._new("geometry_msgs/Vector3", row.east_mps, row.north_mps, -row.down_mps)
        twist = self._new(
            "geometry_msgs/Twist", linear, self._new("geometry_msgs/Vector3", 0, 0, 0)
        )
        velocity = self._new("geometry_msgs/TwistStamped", header, twist)
        if isinstance(row, Setpoint):
            yield f"{prefix}/setpoint", velocity
            return
        status = self._new("sensor_msgs/NavSatStatus", _FIX, _GPS)
        place = (row.latitude_deg, row.longitude_deg, row.altitude_m)
        unknown = (_NO_COVARIANCE, _COVARIANCE_UNKNOWN)
        yield f"{prefix}/fix", self._new("sensor_msgs/NavSatFix", header, status, *place, *unknown)
        point = self._new("geometry_msgs/Point", row.east_m, row.north_m, -row.down_m)
        yield f"{prefix}/position", self._new("geometry_msgs/PointStamped", header, point)
        yield f"{prefix}/velocity", velocity

    def _diagnostics(
        self, header: Any, name: str, values: Mapping[str, object], level: int = _OK
    ) -> Any:
        pairs = [
            self._new("diagnostic_msgs/KeyValue", key, _text(value))
            for key, value in values.items()
            if key not in ("time_s", "id") and value is not None
        ]
        status = self._new("diagnostic_msgs/DiagnosticStatus", level, name, "", "", pairs)
        return self._new("diagnostic_msgs/DiagnosticArray", header, [status])


def _text(value: object) -> str:
    if isinstance(value, float) and math.isfinite(value):
        return f"{value:.3f}"
    return str(int(value) if isinstance(value, bool) else value)
