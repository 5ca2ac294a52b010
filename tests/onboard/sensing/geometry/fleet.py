"""Drone 1's position check, among neighbours that only measure and share. Ids count from 1."""

import csv
from collections import Counter

import numpy as np

from onboard.link.extension import Kind
from onboard.link.records.ranges import Range, encode_ranges
from onboard.sensing import SensingSettings
from onboard.sensing.geometry.check import Claims, PositionCheck
from onboard.sensing.geometry.smoothing import RangeSmoother
from onboard.sensing.scorers.batch import Readings
from sitl.scenario.observations import UwbSettings
from sitl.world.uwb import UwbModel


def modelled(seed, seconds, drones=7):
    """Each round's time, true places, and ranges by receiver and sender."""
    rng = np.random.default_rng(seed)
    places = 2.2 * np.sqrt(np.arange(drones) + 0.5) * np.exp(2.4j * np.arange(drones))
    true_m = rng.permutation(np.c_[places.real, places.imag, rng.normal(0, 0.3, drones)])
    model, rows = UwbModel(UwbSettings(), drones, rng), np.arange(drones)
    for number in range(20 * seconds):
        yield number / 20, true_m, model.measure(number / 20, true_m, rows, rows + 1).T


def recorded(path, first):
    """The same from seven robots, of which robot `first` becomes drone 1."""
    offsets_m, ranges_m, number = np.full((7, 7, 3), np.nan), np.full((7, 7), np.nan), 0
    with path.open() as file:
        for time_s, receiver, sender, range_m, *true_m in list(csv.reader(file))[1:]:
            if float(time_s) > number / 20:
                if np.isfinite(offsets_m[0, 1:]).all():
                    yield number / 20, np.vstack([np.zeros(3), offsets_m[0, 1:]]), ranges_m
                ranges_m, number = np.full((7, 7), np.nan), number + 1
            link = (int(receiver) - first) % 7, (int(sender) - first) % 7
            offsets_m[link], ranges_m[link] = np.array(true_m, float), float(range_m)


def watch(rounds, lies, false_ranges=None):
    """Yields the time, the true places and the check.

    `lies(time_s)` gives how far some ids' claims are off. `false_ranges(witness, sender, range_m,
    claims_m)` gives what a witness shares.
    """
    check = PositionCheck(1, SensingSettings(), 0.5, Counter())
    smoothers = {}
    for number, (time_s, true_m, ranges_m) in enumerate(rounds):
        ids, claims_m, records = np.arange(1, len(true_m) + 1), true_m.copy(), []
        for identity, offset_m in lies(time_s).items():
            claims_m[identity - 1] += offset_m
        measured = {}
        for k, row in zip(ids.tolist(), ranges_m, strict=True):
            heard = np.isfinite(row) & (ids != k)
            measured[k] = Readings(ids[heard], row[heard], np.full(heard.sum(), time_s))
            smoothers.setdefault(k, RangeSmoother()).add(measured[k])
            if k > 1 and (number + k) % 5 == 0:
                told = {
                    j: Range(false_ranges(k, j, m, claims_m) if false_ranges else m, rate_mps)
                    for j, (m, rate_mps) in smoothers[k].ranges(time_s).items()
                }
                records.append((k, encode_ranges(told)[2:]))
        claims = Claims(ids[1:].tolist(), claims_m[1:] - claims_m[0], [0] * len(ids[1:]), 0.02)
        trusted = frozenset(k for k in claims.ids if check.scores[k] != 0)
        check.step(time_s, trusted, claims, measured[1], {Kind.RANGES: records})
        yield time_s, true_m - claims_m[0], check


def accused(check):
    return set(np.flatnonzero(check.scores == 0).tolist())


def colluding(witness, sender, range_m, claims_m):
    """Drones 6 and 7 make their ranges fit their claims, and put drone 2 three metres further."""
    if witness < 6:
        return range_m
    return np.linalg.norm(claims_m[witness - 1] - claims_m[sender - 1]) + 3 * (sender == 2)
