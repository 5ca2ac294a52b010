"""Does this identity's signal fit the position that it claims?

Each check gives a misfit: the error as a multiple of what an honest drone can show. An identity
is judged by its best packet of the round, so frames sent in its name by others do it no harm.
"""

import numpy as np
from numpy.typing import NDArray

from onboard.base.arrays import Floats
from onboard.base.schema import SYSTEM_IDS
from onboard.sensing.scorers.batch import Batch, Readings, Scores, no_scores
from onboard.settings.sensing import SensingSettings

_Values = NDArray[np.float64]

# Ranging errs more with distance, and reads long around an airframe.
_RANGE_ERROR_SHARE = 0.05
# The highest legal power, 36 dBm with the antenna, less the free-space loss over 1 m at 2.4 GHz.
_LOUDEST_AT_1_M_DBM = -4.0
_NEAR_FIELD_M = 0.3
# Decibels per decade: free space, and a path near the ground.
_LEAST_LOSS_DB, _MOST_LOSS_DB = 20.0, 25.0
# How far a packet moves an identity's smoothed level, and how fast that level's extremes fade.
_SMOOTHING, _FORGETTING_DB_PER_S = 0.3, 0.1
# X = 1 / (1 + misfit⁶), so it is 0.5 at the error allowed, and 0.02 at twice that.
_STEEPNESS = 6


class Consistency:
    def __init__(self, settings: SensingSettings) -> None:
        self._settings = settings
        self._smooth_dbm, self._faintest_dbm, self._loudest_dbm = np.full((3, SYSTEM_IDS), np.nan)
        self._heard_s = np.zeros(SYSTEM_IDS)

    def reset(self, identity: int) -> None:
        for levels_dbm in self._smooth_dbm, self._faintest_dbm, self._loudest_dbm:
            levels_dbm[identity] = np.nan

    def score(self, time_s: float, batch: Batch, claims_ned_m: _Values, placed: Scores) -> Scores:
        """Both arrays go by system id. Where the fleet has `placed` a drone, one range is moot."""
        settings, scores = self._settings, no_scores()
        if readings := batch.range_m:
            misfit = _range_misfit(settings, readings.values, claims_ned_m[readings.ids])
            scores = np.where(np.isnan(placed), _scores(readings, misfit), np.nan)
            scores[readings.ids] = np.fmin(scores, placed)[readings.ids]
        if readings := batch.bearing_deg:
            misfit = _bearing_misfit(settings, readings.values, claims_ned_m[readings.ids])
            scores = np.fmin(scores, _scores(readings, misfit))
        if readings := batch.rssi_dbm:
            extremes_dbm = self._extremes(time_s, readings)
            misfit = _path_loss_misfit(settings, *extremes_dbm, claims_ned_m[readings.ids])
            if misfit.max() > 1:
                # Many places fit one signal strength, so a fit proves nothing. Only an X below 0.5
                # is kept.
                against = _scores(readings, misfit)
                scores = np.fmin(scores, np.where(against < 0.5, against, np.nan))
        return scores

    def _extremes(self, time_s: float, readings: Readings) -> tuple[_Values, _Values]:
        """The faintest and the loudest that each identity has lately been.

        In real flights a link strays by 10 dB and more for tens of seconds. So a claim is doubted
        only if no level of the last minute or so fits it.
        """
        ids, level_dbm = readings.ids, readings.values
        before_dbm = np.where(np.isnan(self._smooth_dbm[ids]), level_dbm, self._smooth_dbm[ids])
        smooth_dbm = before_dbm + _SMOOTHING * (level_dbm - before_dbm)
        forgotten_db = _FORGETTING_DB_PER_S * (time_s - self._heard_s[ids])
        faintest_dbm = np.fmin(smooth_dbm, self._faintest_dbm[ids] + forgotten_db)
        loudest_dbm = np.fmax(smooth_dbm, self._loudest_dbm[ids] - forgotten_db)
        self._faintest_dbm[ids], self._loudest_dbm[ids] = faintest_dbm, loudest_dbm
        self._smooth_dbm[ids], self._heard_s[ids] = smooth_dbm, time_s
        return np.minimum(faintest_dbm, level_dbm), np.maximum(loudest_dbm, level_dbm)


def _scores(readings: Readings, misfit: _Values) -> Scores:
    """X for each identity, from the least misfit among its packets."""
    least = no_scores()
    np.fmin.at(least, readings.ids, misfit)
    scores: Scores = 1 / (1 + np.minimum(least, 100) ** _STEEPNESS)
    return scores


def _range_misfit(settings: SensingSettings, range_m: Floats, claims_ned_m: _Values) -> _Values:
    claimed_m = np.linalg.norm(claims_ned_m, axis=1)
    allowed_m = settings.position_error_m + _RANGE_ERROR_SHARE * range_m
    misfit: _Values = np.abs(range_m - claimed_m) / allowed_m
    return misfit


def _bearing_misfit(
    settings: SensingSettings, bearing_deg: Floats, claims_ned_m: _Values
) -> _Values:
    north_m, east_m, _ = claims_ned_m.T
    error_deg = (bearing_deg - np.degrees(np.arctan2(east_m, north_m)) + 180) % 360 - 180
    # A drone that is very near, or overhead, may be on any bearing.
    across_m = np.hypot(north_m, east_m)
    across_m[across_m <= settings.position_error_m] = np.nan
    parallax_deg = np.degrees(np.arcsin(settings.position_error_m / across_m))
    misfit: _Values = np.abs(error_deg) / (settings.bearing_error_deg + parallax_deg)
    return misfit


def _path_loss_misfit(
    settings: SensingSettings, faintest_dbm: _Values, loudest_dbm: _Values, claims_ned_m: _Values
) -> _Values:
    """How far the level lies outside the range that the claimed distance allows.

    The level at 1 m is a setting and is never learned, because a majority of ghosts could move it.
    """
    claimed_m = np.sqrt(np.vecdot(claims_ned_m, claims_ned_m))
    at_1m_dbm = settings.rssi_at_1m_dbm
    nearest_m = np.maximum(claimed_m - settings.position_error_m, _NEAR_FIELD_M)
    most_at_1m_dbm = _LOUDEST_AT_1_M_DBM if at_1m_dbm is None else at_1m_dbm
    error_db: _Values = faintest_dbm - most_at_1m_dbm + _LEAST_LOSS_DB * np.log10(nearest_m)
    if at_1m_dbm is not None:
        least_dbm = at_1m_dbm - _MOST_LOSS_DB * np.log10(claimed_m + settings.position_error_m)
        error_db = np.maximum(error_db, least_dbm - loudest_dbm)
    return np.maximum(error_db, 0.0) / settings.rssi_error_db
