"""A picture of a run, drawn from its truth.csv."""

import csv
import math
from collections import defaultdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from onboard.trust.bounds import convergence_range_m
from sitl.scenario import Scenario

_MOST_SAMPLES = 1500
# Okabe and Ito's colours, which do not rely on telling red from green.
_STYLES = {
    "honest": ("#0072B2", "o"),
    "spawner": ("#D55E00", "^"),
    "hidden": ("#CC79A7", "s"),
    "ghost": ("#E69F00", "x"),
    "target": ("black", "*"),
}
_Sample = dict[int, tuple[str, tuple[float, ...]]]


def _read(path: Path, period_s: float) -> dict[float, _Sample]:
    samples: dict[float, _Sample] = {}
    newest_s = -math.inf
    with path.open() as file:
        rows = csv.reader(file)
        next(rows)
        for time, identity, role, *place in rows:
            if float(time) >= newest_s + period_s:
                newest_s = float(time)
                samples[newest_s] = {}
            if float(time) == newest_s:
                # A ghost may claim a real drone's id.
                key = -int(identity) if role == "ghost" else int(identity)
                samples[newest_s][key] = (role, tuple(map(float, place)))
    return samples


def _places(sample: _Sample, role: str) -> list[tuple[float, ...]]:
    return [place for found, place in sample.values() if found == role]


def plot_run(folder: Path, scenario: Scenario, title: str) -> Path:
    samples = _read(folder / "truth.csv", scenario.duration_s / _MOST_SAMPLES)
    figure = Figure(figsize=(11, 5), layout="constrained")
    figure.suptitle(title)
    plan, error = figure.subplots(1, 2, width_ratios=(2, 3))

    last = samples[max(samples)]
    trails = defaultdict(list)
    for sample in samples.values():
        for identity, (_, place) in sample.items():
            trails[identity].append(place)
    for identity, (role, _) in last.items():
        if role != "ghost":
            north_m, east_m, _ = np.transpose(trails[identity])
            plan.plot(east_m, north_m, color=_STYLES[role][0], linewidth=0.7, alpha=0.6)
    for role, (colour, marker) in _STYLES.items():
        if places := _places(last, role):
            north_m, east_m, _ = np.transpose(places)
            plan.scatter(east_m, north_m, s=22, color=colour, marker=marker, label=role, zorder=3)
    plan.set(xlabel="East (m)", ylabel="North (m)", title="Tracks")
    plan.set_aspect("equal", adjustable="datalim")
    plan.legend(loc="lower right")

    errors_m = [
        math.dist(np.mean(_places(sample, "honest"), axis=0), _places(sample, "target")[0])
        for sample in samples.values()
    ]
    error.plot(list(samples), errors_m, color=_STYLES["honest"][0], label="tracking error")
    range_m = convergence_range_m(scenario.limits.speed_mps, scenario.flock.k_ref)
    error.axhline(range_m, color="black", linestyle="--", label="convergence range")
    attack = scenario.attack
    if attack.spawners + attack.hidden and attack.start_s < scenario.duration_s:
        span_s = (max(attack.start_s, 0), scenario.duration_s)
        error.axvspan(*span_s, color=_STYLES["spawner"][0], alpha=0.08, label="attack")
    error.set(xlabel="Time (s)", ylabel="Distance (m)", title="Honest centroid to target")
    error.set_ylim(bottom=0)
    error.legend()

    path = folder / "run.png"
    figure.savefig(path, dpi=110)
    return path
