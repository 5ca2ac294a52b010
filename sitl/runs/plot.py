"""A picture of a run, drawn from its truth.csv and trust.csv."""

import csv
import math
from collections import defaultdict, deque
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from numpy.typing import NDArray

from onboard.trust.bounds import convergence_range_m
from sitl.scenario import Scenario

_MOST_SAMPLES = 1500
_MOST_LABELS = 30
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


def trust_shares(
    path: Path, samples: Mapping[float, _Sample]
) -> tuple[list[tuple[str, int]], NDArray[np.float64]]:
    """The role and id of each identity, and the share of honest drones that trust it over time.

    A share is NaN while a ghost is off the air. A drone has the role that it ends with.
    """
    roles = {key: role for sample in samples.values() for key, (role, _) in sample.items()}
    honest = {key for key, role in roles.items() if role == "honest"}
    # Trust goes by id, so a ghost under a real drone's id has no row of its own.
    keys = [k for k, role in roles.items() if role != "target" and (k > 0 or -k not in roles)]
    keys.sort(key=lambda key: (list(_STYLES).index(roles[key]), abs(key)))
    with path.open() as file:
        changes = deque(csv.DictReader(file))
    trusting: defaultdict[int, set[int]] = defaultdict(set)
    shares = np.full((len(keys), len(samples)), np.nan)
    for column, (time_s, sample) in enumerate(samples.items()):
        while changes and float(changes[0]["time_s"]) <= time_s:
            change = changes.popleft()
            observers = trusting[int(change["subject"])]
            update = observers.add if change["trusted"] == "1" else observers.discard
            update(int(change["observer"]))
        for row, key in enumerate(keys):
            if key in sample and (judges := honest - {key}):
                shares[row, column] = len(trusting[abs(key)] & judges) / len(judges)
    return [(roles[key], abs(key)) for key in keys], shares


def _draw_places(axes: Axes, sample: _Sample, title: str) -> None:
    for role, (colour, marker) in _STYLES.items():
        if places := _places(sample, role):
            north_m, east_m, _ = np.transpose(places)
            axes.scatter(east_m, north_m, s=22, color=colour, marker=marker, label=role, zorder=3)
    axes.set(xlabel="East (m)", ylabel="North (m)", title=title)
    axes.set_aspect("equal", adjustable="datalim")


def _draw_tracks(axes: Axes, samples: Mapping[float, _Sample]) -> None:
    last = samples[max(samples)]
    trails = defaultdict(list)
    for sample in samples.values():
        for identity, (_, place) in sample.items():
            trails[identity].append(place)
    for identity, (role, _) in last.items():
        if role != "ghost":
            north_m, east_m, _ = np.transpose(trails[identity])
            axes.plot(east_m, north_m, color=_STYLES[role][0], linewidth=0.7, alpha=0.6)
    _draw_places(axes, last, "Tracks")
    axes.legend(loc="lower right")


def _draw_error(axes: Axes, samples: Mapping[float, _Sample], scenario: Scenario) -> None:
    errors_m = [
        math.dist(np.mean(_places(sample, "honest"), axis=0), _places(sample, "target")[0])
        for sample in samples.values()
    ]
    axes.plot(list(samples), errors_m, color=_STYLES["honest"][0], label="tracking error")
    range_m = convergence_range_m(scenario.limits.speed_mps, scenario.flock.k_ref)
    axes.axhline(range_m, color="black", linestyle="--", label="convergence range")
    attack = scenario.attack
    if attack.spawners + attack.hidden and attack.start_s < scenario.duration_s:
        span_s = (max(attack.start_s, 0), scenario.duration_s)
        axes.axvspan(*span_s, color=_STYLES["spawner"][0], alpha=0.08, label="attack")
    axes.set(xlabel="Time (s)", ylabel="Distance (m)", title="Honest drones' centre to the target")
    axes.set_ylim(bottom=0)
    axes.legend()


def _draw_trust(axes: Axes, path: Path, samples: Mapping[float, _Sample]) -> None:
    rows, shares = trust_shares(path, samples)
    colours = (_STYLES["spawner"][0], "#F0E442", _STYLES["honest"][0])
    mesh = axes.pcolormesh(
        list(samples),
        range(len(rows)),
        100 * shares,
        cmap=LinearSegmentedColormap.from_list("trust", colours),
        vmin=0,
        vmax=100,
        shading="nearest",
    )
    labelled = range(0, len(rows), math.ceil(len(rows) / _MOST_LABELS))
    axes.set_yticks(labelled, ["{} {}".format(*rows[row]) for row in labelled], fontsize=8)
    axes.invert_yaxis()
    axes.set(xlabel="Time (s)", title="Who is trusted (white: not on the air)")
    axes.figure.colorbar(mesh, ax=axes, label="Honest drones that trust it (%)")


def plot_run(folder: Path, scenario: Scenario, title: str) -> Path:
    samples = _read(folder / "truth.csv", scenario.duration_s / _MOST_SAMPLES)
    figure = Figure(figsize=(11, 9), layout="constrained")
    figure.suptitle(title)
    (tracks, error), (formation, trust) = figure.subplots(2, 2, width_ratios=(2, 3))
    _draw_tracks(tracks, samples)
    _draw_places(formation, samples[max(samples)], "The flock at the end")
    _draw_error(error, samples, scenario)
    trust.sharex(error)
    _draw_trust(trust, folder / "trust.csv", samples)
    path = folder / "run.png"
    figure.savefig(path, dpi=110)
    return path
