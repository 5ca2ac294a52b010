"""Received signal strength between drones at 2.4 GHz. It measures; it never scores."""

import numpy as np
from numpy.typing import NDArray

from onboard.base.schema import SYSTEM_IDS
from sitl.scenario.observations import RssiSettings

_LOSS_AT_1_M_DB = 40.0
# Closer than this, the far-field law would promise more power than was sent.
_NEAR_FIELD_M = 0.3
_ANTENNA_LOBES = np.arange(1, 4)
# Enough plane waves for their sum to look Gaussian.
_SHADOW_WAVES = 32


class RssiModel:
    """Path loss, antenna bias, shadowing that is correlated in space and time, and fading."""

    def __init__(self, settings: RssiSettings, drones: int, rng: np.random.Generator) -> None:
        self._settings = settings
        self._rng = rng
        self._gain_db = rng.normal(0, settings.antenna_db, drones)
        self._lobe_phases = rng.uniform(0, 2 * np.pi, (drones, 1, len(_ANTENNA_LOBES)))
        self._power_offset_db = rng.uniform(-1, 1, SYSTEM_IDS) * settings.vary_power_db
        # A Gaussian over the size of another is the spectrum of exp(-distance), Gudmundson's law.
        spread = np.abs(rng.normal(size=(2, 1, _SHADOW_WAVES))) * settings.shadowing_m
        self._waves_per_m = rng.normal(size=(2, 3, _SHADOW_WAVES)) / spread
        self._wave_weights = rng.normal(size=(2, _SHADOW_WAVES))
        self._time_s: float | None = None

    def measure(
        self,
        time_s: float,
        positions_ned_m: NDArray[np.float64],
        senders: NDArray[np.intp],
        identities: NDArray[np.intp],
    ) -> NDArray[np.float64]:
        """Whole dBm of each frame at each drone, shaped (frames, drones).

        `senders[k]` indexes the drone whose radio sent frame `k` under the system id
        `identities[k]`.
        """
        senders, identities = np.asarray(senders, np.intp), np.asarray(identities, np.intp)
        self._drift(time_s)
        link_db = self._path_gain_db(positions_ned_m) + self._shadowing_db(positions_ned_m)
        ghost_db = np.where(identities == senders + 1, 0, self._power_offset_db[identities])
        mean_dbm = self._settings.transmit_dbm + ghost_db[:, None] + link_db[senders]
        return np.rint(mean_dbm + self._fading_db(mean_dbm.shape))

    def _drift(self, time_s: float) -> None:
        elapsed_s = 0.0 if self._time_s is None else max(time_s - self._time_s, 0.0)
        self._time_s = time_s
        kept = np.exp(-elapsed_s / self._settings.shadowing_s)
        fresh = self._rng.normal(size=self._wave_weights.shape)
        self._wave_weights = kept * self._wave_weights + np.sqrt(1 - kept**2) * fresh

    def _path_gain_db(self, positions_ned_m: NDArray[np.float64]) -> NDArray[np.float64]:
        offsets_m = positions_ned_m[None] - positions_ned_m[:, None]
        distance_m = np.maximum(np.linalg.norm(offsets_m, axis=2), _NEAR_FIELD_M)
        loss_db = _LOSS_AT_1_M_DB + 10 * self._settings.path_loss_exponent * np.log10(distance_m)
        azimuth = np.arctan2(offsets_m[..., 1], offsets_m[..., 0])
        ripple = np.cos(azimuth[..., None] * _ANTENNA_LOBES + self._lobe_phases).sum(axis=2)
        ripple_db = ripple * self._settings.antenna_db * np.sqrt(2 / len(_ANTENNA_LOBES))
        antenna_db = self._gain_db[:, None] + ripple_db
        gain_db: NDArray[np.float64] = antenna_db + antenna_db.T - loss_db
        return gain_db

    def _shadowing_db(self, positions_ned_m: NDArray[np.float64]) -> NDArray[np.float64]:
        """A random field over both ends of a link, so that nearby links are shadowed alike."""
        one_end, other_end = np.exp(1j * (positions_ned_m @ self._waves_per_m))
        weights = self._wave_weights[0] + 1j * self._wave_weights[1]
        field = ((one_end * weights) @ other_end.T).real / np.sqrt(_SHADOW_WAVES)
        # A link is the same in both directions.
        shadowing_db: NDArray[np.float64] = (field + field.T) / np.sqrt(2)
        return shadowing_db * self._settings.shadowing_db

    def _fading_db(self, shape: tuple[int, ...]) -> NDArray[np.float64]:
        """Independent for every packet, even from one radio: the hard case for a scorer."""
        k = 10 ** (self._settings.rician_k_db / 10)
        real, imaginary = self._rng.normal(0, np.sqrt(0.5 / (k + 1)), (2, *shape))
        fading_db: NDArray[np.float64] = 10 * np.log10(
            (np.sqrt(k / (k + 1)) + real) ** 2 + imaginary**2
        )
        return fading_db
