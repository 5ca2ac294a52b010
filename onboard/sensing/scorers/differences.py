"""The difference between each two identities' signals, and what best explains it.

Two identities on one radio differ only by noise. Two radios differ by an amount that lasts, and
that wanders as they move. So each pair's difference is predicted both ways, and the evidence is
the log-ratio of the two likelihoods. Means alone would not do: in a flock, they often coincide.
"""

from typing import NamedTuple

import numpy as np

from onboard.base.arrays import HALF, ONE, ZERO, Floats, any_of, constant
from onboard.sensing.scorers.pairs import MOST_EVIDENCE, Rows, realign

# Each is one over a memory, in samples.
_WANDER_GAIN = 0.15
NOISE_GAIN = 0.08
_MEAN_GAIN = 0.01
_SETTLED_SAMPLES = constant(1 / _MEAN_GAIN)
# Fading has rare, deep dips. So the likelihoods are Student's t, and no sample counts for much.
_DEGREES = constant(6)
_EXPONENT = constant((float(_DEGREES) + 1) / 2)
_LEAST_STEP, _MOST_STEP = constant(-1.5), constant(1.5)
_LEAST_ODDS, _MOST_ODDS = constant(-MOST_EVIDENCE), constant(MOST_EVIDENCE)


class Scale(NamedTuple):
    """A quantity's typical sizes, in its own unit."""

    spread: float
    """Between two radios."""
    noise: float
    """Between two packets, until that has been measured."""
    resolution: float
    period: float | None = None
    forgeable: bool = False
    """A sender can add any offset that it likes."""

    def wrapped(self, difference: Floats) -> Floats:
        period = self.period
        return difference - period * np.rint(difference / period) if period else difference


class Pairs(NamedTuple):
    """A matrix each. Updated in place."""

    samples: Floats
    last: Floats
    noise_variance: Floats
    recent: Floats
    mean: Floats
    mean_variance: Floats
    equal: Floats
    """Log-odds that the difference is zero, against that it wanders."""
    parallel: Floats
    """Log-odds that it is constant, against that it wanders."""


class _Predictor(NamedTuple):
    gain: Floats
    sharpness: Floats
    """A young estimate is itself uncertain, so it predicts less sharply."""
    bluntness: Floats
    """What that costs it in log-likelihood."""


class _Gains(NamedTuple):
    noise: Floats
    recent: _Predictor
    mean: _Predictor


class Differences:
    def __init__(self, scale: Scale, most_parallel: float) -> None:
        self.pairs = Pairs(*np.zeros((len(Pairs._fields), 1, 1), np.float32))
        self._scale = scale
        self._most_parallel = constant(most_parallel)
        self._least_variance = constant(scale.resolution**2)
        self._settled_gains = self._gains(_SETTLED_SAMPLES)

    def realign(self, previous: Rows) -> None:
        self.pairs = Pairs(*(realign(each, previous, 0, axes=2) for each in self.pairs))

    def update(self, levels: Floats, due: Floats) -> None:
        """Take a sample of each pair for which `due` is 1."""
        samples, last, noise_variance, recent, mean, mean_variance, equal, parallel = self.pairs
        difference = self._scale.wrapped(levels[:, None] - levels)
        # The noise shows in the change between samples, which a lasting difference leaves alone.
        step = self._scale.wrapped(difference - last)
        last += due * step
        scatter = HALF * step * step
        gains = self._settled_gains
        if any_of(samples < _SETTLED_SAMPLES):
            np.putmask(scatter, samples == ZERO, 2 * self._scale.noise**2)
            samples += due
            gains = self._gains(samples)
        noise_variance += due * gains.noise * (scatter - noise_variance)
        variance = noise_variance + self._least_variance
        width = _DEGREES * variance

        def surprise(estimate: Floats, predictor: _Predictor) -> Floats:
            """How badly `estimate` predicted the difference. It then moves towards it."""
            error = self._scale.wrapped(difference - estimate)
            estimate += due * predictor.gain * error
            return _surprise(error * error * predictor.sharpness, width) + predictor.bluntness

        if_wandering = surprise(recent, gains.recent)
        _add(equal, due * (if_wandering - _surprise(difference * difference, width)), _MOST_ODDS)
        _add(parallel, due * (if_wandering - surprise(mean, gains.mean)), self._most_parallel)
        gain = due * gains.mean.gain
        mean_variance *= np.square(ONE - gain)
        mean_variance += gain * gain * variance

    def _gains(self, samples: Floats) -> _Gains:
        newest = ONE / np.maximum(samples, ONE)
        least_sharpness = 1 / (1 + (self._scale.spread / self._scale.noise) ** 2 / 2)

        def predictor(least_gain: float) -> _Predictor:
            gain = np.maximum(newest, least_gain)
            sharpness = np.maximum(ONE - gain, least_sharpness)
            return _Predictor(*map(np.asarray, (gain, sharpness, -HALF * np.log(sharpness))))

        # This gain forgets the first guess faster than a plain mean would.
        noise = np.asarray(np.maximum(newest * (2 - newest), NOISE_GAIN))
        return _Gains(noise, predictor(_WANDER_GAIN), predictor(_MEAN_GAIN))


def _surprise(squared_error: Floats, width: Floats) -> Floats:
    """The negative log-likelihood, up to a term that every prediction shares."""
    surprise: Floats = _EXPONENT * np.log(squared_error + width)
    return surprise


def _add(log_odds: Floats, steps: Floats, most: Floats) -> None:
    log_odds += steps.clip(_LEAST_STEP, _MOST_STEP, steps)
    log_odds.clip(_LEAST_ODDS, most, log_odds)
