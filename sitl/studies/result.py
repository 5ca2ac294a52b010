"""What a study returns, and how it is printed."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rich.console import Console
from rich.table import Table

Row = Mapping[str, Any]

# More rows than this are a curve, which is for the plot and the CSV.
_MOST_PRINTED_ROWS = 66
_BOUNDS = ("_low", "_high")


@dataclass(frozen=True)
class Chart:
    """Which columns to draw. Numbers along `x` give lines, and names give bars."""

    x: str
    y: str
    series: str | None = None
    panels: str | None = None
    log_y: bool = False
    one_scale: bool = False
    """For panels that are to be compared by eye."""


@dataclass(frozen=True)
class Result:
    title: str
    rows: list[dict[str, Any]]
    """NAME_low and NAME_high bound NAME with 95% confidence."""
    chart: Chart
    findings: Row = field(default_factory=dict)
    shown: Sequence[str] = ()
    """The columns to print, if there are too many for a terminal."""
    tables: Mapping[str, list[dict[str, Any]]] = field(default_factory=dict)
    """Further rows, for the JSON and for files of their own."""

    def show(self) -> None:
        print(self.title)
        if len(self.rows) <= _MOST_PRINTED_ROWS:
            keys = self.shown or [key for key in self.rows[0] if not key.endswith(_BOUNDS)]
            table = Table(*keys, box=None)
            for row in self.rows:
                table.add_row(*(_cell(row, key) for key in keys))
            # A narrow terminal may wrap the lines, but must not cut digits off.
            Console(width=1000, markup=False).print(table)
        else:
            print(f"{len(self.rows)} rows: --csv prints them, and --out DIR plots them.")
        for key, value in self.findings.items():
            if isinstance(value, list) and all(isinstance(line, str) for line in value):
                print(f"{key}:" if value else f"{key}: none", *value, sep="\n  ")
            elif not key.endswith(_BOUNDS):
                print(f"{key}: {_cell(self.findings, key)}")


def as_csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    columns = dict.fromkeys(key for row in rows for key in row)
    writer = csv.DictWriter(text, list(columns), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _cell(row: Row, key: str) -> str:
    if row.get(f"{key}_low") is None:
        return _text(row.get(key))
    return f"{_text(row[key])} ({_text(row[f'{key}_low'])} to {_text(row[f'{key}_high'])})"


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    if isinstance(value, dict):
        return ", ".join(f"{key} {each}" for key, each in value.items()) or "none"
    return "-" if value is None else str(value)
