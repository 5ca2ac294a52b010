"""Writes a flight's rows as CSV files: one for each table, and one wide one for PlotJuggler."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from ground_station.debrief import tables
from ground_station.debrief.tables import Flock, Happening, Position, Row, Setpoint, Trust
from onboard.base.spreadsheets import as_text
from onboard.link.idset import IdSet

_NAMES: dict[type, str] = {
    Position: "positions",
    Setpoint: "setpoints",
    tables.Measured: "measurements",
    tables.Scores: "scores",
    tables.Votes: "votes",
    Trust: "trust",
    tables.Status: "status",
    Flock: "flock",
    Happening: "events",
}
_COLUMNS = {name: tuple(kind.__annotations__) for kind, name in _NAMES.items()}
_COLUMNS |= {
    "scores": ("time_s", "id", "subject", "level"),
    "votes": ("time_s", "id", "subject", "trusted"),
    "px4_positions": _COLUMNS["positions"],
    "px4_setpoints": _COLUMNS["setpoints"],
}
_WIDE = "plotjuggler"
_MOTION = ("north_m", "east_m", "down_m", "north_mps", "east_mps", "down_mps")
_PLOTTED = {
    "positions": _MOTION,
    "setpoints": _MOTION[3:],
    "px4_positions": _MOTION,
    "trust": ("votes_for", "votes_against", "evidence"),
    "status": ("armed", "px4_failsafe", "battery_percent"),
}
# Positions and setpoints come all the time. The rest is written only when it changes.
_CURRENT_S = 1.0

FIRST_COLUMNS = {f"{name}.csv": columns for name, columns in _COLUMNS.items()}
FIRST_COLUMNS[f"{_WIDE}.csv"] = _COLUMNS["flock"]
"""How each file begins, so that an earlier export can be told from somebody else's file."""


def write_tables(folder: Path, rows: Iterable[Row], launched: IdSet) -> None:
    plotted = [(k, name, c) for k in sorted(launched) for name in _PLOTTED for c in _PLOTTED[name]]
    headers = _COLUMNS | {
        _WIDE: (*_COLUMNS["flock"], *(f"drone_{k}/{name}/{c}" for k, name, c in plotted))
    }
    newest: dict[tuple[int, str], Row] = {}
    events: list[Happening] = []
    with ExitStack() as files:
        writers = {}
        for name, header in headers.items():
            file = (folder / f"{name}.csv").open(
                "w", encoding="utf-8", errors="replace", newline=""
            )
            writers[name] = csv.writer(files.enter_context(file), lineterminator="\n")
            writers[name].writerow(header)
        for row in rows:
            if isinstance(row, Happening):
                events.append(row)
                continue
            name = ("px4_" if getattr(row, "source", "") == "px4" else "") + _NAMES[type(row)]
            writers[name].writerows(_cells(line, headers[name]) for line in _lines(row))
            if isinstance(row, Flock):
                wide = (_current(newest.get(key[:2]), key[2], row.time_s) for key in plotted)
                writers[_WIDE].writerow(_cells((*row, *wide), headers[_WIDE]))
            else:
                newest[row.id, name] = row
        events.sort(key=lambda each: each.time_s)
        writers["events"].writerows(_cells(each, headers["events"]) for each in events)


def _lines(row: Row) -> Iterator[Sequence[object]]:
    if isinstance(row, tables.Scores | tables.Votes):
        yield from ((row.time_s, row.id, *opinion) for opinion in row[2].items())
    else:
        yield row


def _current(row: Row | None, column: str, time_s: float) -> object:
    is_old = isinstance(row, Position | Setpoint) and time_s - row.time_s > _CURRENT_S
    return None if row is None or is_old else getattr(row, column)


def _cells(values: Sequence[object], columns: Sequence[str]) -> list[object]:
    return list(map(_cell, values, columns))


def _cell(value: object, column: str) -> object:
    if isinstance(value, float):
        digits = 7 if column.endswith("itude_deg") else 3
        return f"{value:z.{digits}f}" if math.isfinite(value) else None
    if isinstance(value, bool):
        return int(value)
    return value if value is None or isinstance(value, int) else as_text(str(value))
