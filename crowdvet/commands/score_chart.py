"""The plot that `crowdvet score --plot` draws: X and the verdict, a strip for each identity."""

import math
from collections.abc import Collection
from pathlib import Path

from matplotlib.figure import Figure

from onboard.errors import InputError
from onboard.sensing.offline import RATE_HZ, Row

_MAX_STRIPS = 24
_MAX_POINTS = 4000


class Chart:
    """A long recording is thinned as it is read."""

    def __init__(self, path: Path) -> None:
        if path.suffix.lower() not in (".png", ".svg", ".pdf") or path.is_dir():
            raise InputError(f"--plot {path}: expected a name that ends in .png, .svg or .pdf")
        if not path.parent.is_dir():
            raise InputError(f"--plot {path}: there is no folder {path.parent}")
        self._path = path
        self._strips: dict[str, list[Row]] = {}
        self._stride = 1
        self._is_complete = True

    def add(self, row: Row) -> None:
        if row.identity not in self._strips and len(self._strips) == _MAX_STRIPS:
            self._is_complete = False
        elif round(row.time_s * RATE_HZ) % self._stride == 0:
            strip = self._strips.setdefault(row.identity, [])
            # Of several receivers, a strip shows the first to hear the identity.
            if not strip or strip[0].receiver == row.receiver:
                strip.append(row)
            if len(strip) > _MAX_POINTS:
                self._stride *= 2
                for each in self._strips.values():
                    del each[1::2]

    def save(self, title: str, fakes: Collection[str]) -> None:
        figure = Figure(figsize=(10, 1.3 + 0.9 * len(self._strips)), layout="constrained")
        panels = figure.subplots(len(self._strips), sharex=True, squeeze=False)[:, 0]
        for axes, (name, rows) in zip(panels, sorted(self._strips.items()), strict=True):
            times_s = [row.time_s for row in rows]
            scores = [math.nan if row.score is None else row.score for row in rows]
            trusted = [row.trusted for row in rows]
            axes.fill_between(times_s, -0.1, 1.1, where=trusted, color="#cdebd3", label="trusted")
            axes.axhline(0.5, color="0.7", linewidth=0.6)
            axes.plot(times_s, scores, ".", color="#1f4e8c", markersize=3, label="score X")
            axes.set(ylim=(-0.1, 1.1), yticks=(0, 0.5, 1))
            label = f"{name}\n(fake)" if name in fakes else name
            label += f"\nat {rows[0].receiver}" if rows[0].receiver else ""
            axes.set_ylabel(label, rotation=0, ha="right", va="center", parse_math=False)
        panels[-1].set_xlabel("Time from the first record (s)")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower right", ncols=2)
        note = "" if self._is_complete else f": the first {_MAX_STRIPS} identities"
        figure.suptitle(title + note, parse_math=False)
        figure.savefig(self._path, dpi=120)
