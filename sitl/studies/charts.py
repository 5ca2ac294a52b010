"""Draws a study's result."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from sitl.studies.result import Chart, Result, Row

# Okabe and Ito's colours, which do not rely on telling red from green.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "black")
_DASHES = ("-", "--", "-.", ":")
_MOST_MARKERS = 30
_MOST_COLUMNS = 4


def draw(result: Result, path: Path) -> None:
    chart = result.chart
    panels = _grouped(result.rows, chart.panels)
    lines = math.ceil(len(panels) / _MOST_COLUMNS)
    columns = math.ceil(len(panels) / lines)
    figure = Figure(figsize=(max(8, 4.2 * columns), 0.8 + 4 * lines), layout="constrained")
    figure.suptitle(result.title)
    names = list(_grouped(result.rows, chart.series))
    legend: dict[str, Any] = {}
    for index, (panel, rows) in enumerate(panels.items(), 1):
        shared = figure.axes[0] if chart.one_scale and figure.axes else None
        axes = figure.add_subplot(lines, columns, index, sharey=shared)
        if chart.panels:
            axes.set_title(f"{chart.panels}: {panel}")
        _draw_panel(axes, chart, rows, names)
        handles, labels = axes.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    if chart.series:
        figure.legend(handles=list(legend.values()), title=chart.series, loc="outside right center")
    figure.savefig(path, dpi=110)


def _draw_panel(axes: Axes, chart: Chart, rows: list[Row], names: list[Any]) -> None:
    places = list(_grouped(rows, chart.x))
    bars = any(isinstance(place, str) for place in places)
    for name, series in _grouped(rows, chart.series).items():
        index = names.index(name)
        style: dict[str, Any] = {"color": _COLOURS[index % len(_COLOURS)], "label": str(name)}
        y, low, high = (
            np.array([row.get(chart.y + end) for row in series], np.float64)
            for end in ("", "_low", "_high")
        )
        if bars:
            width = 0.8 / len(names)
            x = [places.index(row[chart.x]) + width * (index + 0.5) - 0.4 for row in series]
            spread = None if np.isnan(low).all() else np.abs([y - low, high - y])
            axes.bar_label(axes.bar(x, y, width, yerr=spread, **style), fmt="%.3g", fontsize=8)
        else:
            x = [row[chart.x] for row in series]
            marker = "o" if len(x) <= _MOST_MARKERS else ""
            axes.plot(x, y, _DASHES[index % len(_DASHES)], marker=marker, markersize=4, **style)
            axes.fill_between(x, low, high, color=style["color"], alpha=0.2, linewidth=0)
    if bars:
        axes.set_xticks(range(len(places)), [str(place).replace(", ", "\n") for place in places])
    elif all(isinstance(place, int) for place in places):
        axes.xaxis.set_major_locator(_whole_ticks())
    if all(isinstance(row[chart.y], int | None) for row in rows):
        axes.yaxis.set_major_locator(_whole_ticks())
    axes.set(xlabel=chart.x, ylabel=chart.y)
    if chart.log_y:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set_axisbelow(True)
    axes.grid(axis="y", alpha=0.3)


def _whole_ticks() -> MaxNLocator:
    return MaxNLocator(integer=True, steps=(1, 2, 5, 10))


def _grouped(rows: Sequence[Row], key: str | None) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[key] if key else None, []).append(row)
    return groups
