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
# The logistic curve through the share of packets that arrive in ORBIT's noise traces: 21% at 1 dB
# over the noise, 58% at 3.5 dB and 97% at 7 dB.
_HALF_ARRIVE_DB, _ARRIVAL_WIDTH_DB = 2.9, 1.25
# With this much of the way back mixed in, the scatter of a link's two directions correlates by 0.5.
_WAY_BACK = 0.27

_Values = NDArray[np.float64]


class RssiModel:
    """Path loss, antennas on the airframe, shadowing, fading, and receivers with their faults."""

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
        # The transmitter, the receiver and the link each cause a third of the asymmetry.
        shapes = ((drones, 1), (1, drones), (drones, drones))
        one_way = sum(rng.normal(size=shape) for shape in shapes)
        self._one_way_db = one_way * settings.asymmetry_db / np.sqrt(2 * len(shapes))
        luck = rng.normal(size=(drones, drones))
        luck = (luck + _WAY_BACK * luck.T) / np.hypot(1, _WAY_BACK)
        self._rician_k = 10 ** ((settings.rician_k_db + settings.rician_spread_db * luck) / 10)
        self._time_s: float | None = None

    def measure(
        self,
        time_s: float,
        positions_ned_m: _Values,
        senders: NDArray[np.intp],
        identities: NDArray[np.intp],
        attitudes_rad: _Values | None = None,
    ) -> _Values:
        """What each drone would report of each frame, if none were lost."""
        return self.reported_dbm(
            self.arriving_dbm(time_s, positions_ned_m, senders, identities, attitudes_rad)
        )

    def arriving_dbm(
        self,
        time_s: float,
        positions_ned_m: _Values,
        senders: NDArray[np.intp],
        identities: NDArray[np.intp],
        attitudes_rad: _Values | None = None,
    ) -> _Values:
        """The true level of each frame at each drone, shaped (frames, drones).

        `senders[k]` indexes the drone whose radio sent frame `k` under the system id
        `identities[k]`. `attitudes_rad` has each drone's roll, pitch and yaw.
        """
        senders, identities = np.asarray(senders, np.intp), np.asarray(identities, np.intp)
        self._drift(time_s)
        link_db = self._path_gain_db(positions_ned_m, attitudes_rad) + self._one_way_db
        link_db += self._shadowing_db(positions_ned_m)
        ghost_db = np.where(identities == senders + 1, 0, self._power_offset_db[identities])
        mean_dbm: _Values = self._settings.transmit_dbm + ghost_db[:, None] + link_db[senders]
        return mean_dbm + self._fading_db(self._rician_k[senders])

    def decoded(self, arriving_dbm: _Values) -> NDArray[np.bool_]:
        """Which frames are strong enough. So a weak link seems stronger than it is."""
        needed_db = self._rng.logistic(_HALF_ARRIVE_DB, _ARRIVAL_WIDTH_DB, arriving_dbm.shape)
        return arriving_dbm > self._settings.noise_floor_dbm + needed_db

    def reported_dbm(self, arriving_dbm: _Values) -> _Values:
        excess_db = np.maximum(arriving_dbm - self._settings.compression_dbm, 0)
        return np.rint(arriving_dbm - excess_db * (1 - self._settings.compression_slope))

    def _drift(self, time_s: float) -> None:
        elapsed_s = 0.0 if self._time_s is None else max(time_s - self._time_s, 0.0)
        self._time_s = time_s
        kept = np.exp(-elapsed_s / self._settings.shadowing_s)
        fresh = self._rng.normal(size=self._wave_weights.shape)
        self._wave_weights = kept * self._wave_weights + np.sqrt(1 - kept**2) * fresh

    def _path_gain_db(self, positions_ned_m: _Values, attitudes_rad: _Values | None) -> _Values:
        offsets_m = positions_ned_m[None] - positions_ned_m[:, None]
        distance_m = np.maximum(np.linalg.norm(offsets_m, axis=2), _NEAR_FIELD_M)
        loss_db = _LOSS_AT_1_M_DB + 10 * self._settings.path_loss_exponent * np.log10(distance_m)
        directions = offsets_m / distance_m[..., None]
        if attitudes_rad is not None:
            directions = _in_body_frames(directions, attitudes_rad)
        antenna_db = self._antenna_db(directions)
        gain_db: _Values = antenna_db + antenna_db.T - loss_db
        return gain_db

    def _antenna_db(self, directions: _Values) -> _Values:
        """An upright dipole, with a ripple from the airframe round it."""
        azimuth = np.arctan2(directions[..., 1], directions[..., 0])
        broadside = np.maximum(1 - directions[..., 2] ** 2, 0)
        ripple = np.cos(azimuth[..., None] * _ANTENNA_LOBES + self._lobe_phases).sum(axis=2)
        ripple *= np.sqrt(broadside * 2 / len(_ANTENNA_LOBES))
        null = 10 ** (-self._settings.null_db / 10)
        dipole_db: _Values = 10 * np.log10(null + (1 - null) * broadside)
        ripple_db: _Values = ripple * self._settings.antenna_db
        return self._gain_db[:, None] + dipole_db + ripple_db

    def _shadowing_db(self, positions_ned_m: _Values) -> _Values:
        """A random field over both ends of a link, so that nearby links are shadowed alike."""
        one_end, other_end = np.exp(1j * (positions_ned_m @ self._waves_per_m))
        weights = self._wave_weights[0] + 1j * self._wave_weights[1]
        field = ((one_end * weights) @ other_end.T).real / np.sqrt(_SHADOW_WAVES)
        # A link is the same in both directions.
        shadowing_db: _Values = (field + field.T) / np.sqrt(2)
        return shadowing_db * self._settings.shadowing_db

    def _fading_db(self, k: _Values) -> _Values:
        """Independent for every packet, even from one radio: the hard case for a scorer."""
        real, imaginary = self._rng.normal(size=(2, *k.shape)) * np.sqrt(0.5 / (k + 1))
        fading_db: _Values = 10 * np.log10((np.sqrt(k / (k + 1)) + real) ** 2 + imaginary**2)
        return fading_db


def _in_body_frames(directions_ned: _Values, attitudes_rad: _Values) -> _Values:
    """Row `i` as drone `i` sees it: forward, right and down."""
    roll, pitch, yaw = np.exp(-1j * attitudes_rad.T[..., None])
    level = (directions_ned[..., 0] + 1j * directions_ned[..., 1]) * yaw
    pitched = (directions_ned[..., 2] + 1j * level.real) * pitch
    rolled = (level.imag + 1j * pitched.real) * roll
    return np.stack([pitched.imag, rolled.real, rolled.imag], axis=2)
