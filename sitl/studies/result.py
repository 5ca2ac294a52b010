"""What a study returns, and how it is printed."""

import csv
import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from rich.console import Console
from rich.table import Table

Row = Mapping[str, Any]

# More rows than this are a curve, which is for the plot and the CSV.
_MOST_PRINTED_ROWS = 64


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
    """Every row has the same keys. NAME_low and NAME_high bound NAME with 95% confidence."""
    chart: Chart
    findings: Row = field(default_factory=dict)

    def as_csv(self) -> str:
        text = io.StringIO()
        writer = csv.DictWriter(text, list(self.rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(self.rows)
        return text.getvalue()

    def show(self) -> None:
        print(self.title)
        if len(self.rows) <= _MOST_PRINTED_ROWS:
            keys = [key for key in self.rows[0] if not key.endswith(("_low", "_high"))]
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
            else:
                print(f"{key}: {_cell(self.findings, key)}")


def _cell(row: Row, key: str) -> str:
    if row.get(f"{key}_low") is None:
        return _text(row[key])
    return f"{_text(row[key])} ({_text(row[f'{key}_low'])} to {_text(row[f'{key}_high'])})"


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return "-" if value is None else str(value)
