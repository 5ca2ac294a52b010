"""The false measurements that hacked drones and their ghosts share."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from onboard.base.schema import SYSTEM_IDS
from onboard.link.identity.bundles import open_datagram
from onboard.link.records.signals import (
    Integers,
    Signals,
    decode_signals,
    encode_signals,
    tag_modulus,
)
from onboard.sensing.shared.logbook import PACKETS_PER_BLOCK
from onboard.settings.link import DEFAULT_TYPE
from sitl.scenario.attack import FalseSignals
from sitl.world.radio import INAUDIBLE_DB, Audience, Transmission

_FADING_DB = 2.0
_DISGUISE_DB = 6.0
# No drone listens to more witnesses, and no honest one shares more packets at once.
_MOST_GHOST_WITNESSES, _MOST_PACKETS = 32, 400


class FalseWitness:
    """The liars know the power of every packet, so their lies pass for real measurements.

    With `shield`, each ghost gets a level of its own. With `frame`, it gets the level of the honest
    drone nearest to its spawner. Ghosts disguise their reports, so as not to look like copies.
    """

    def __init__(self, kind: FalseSignals, honest: list[int], rng: np.random.Generator) -> None:
        self._kind = kind
        self._honest = honest
        self._rng = rng
        self._disguises_db = rng.normal(0, _DISGUISE_DB, (SYSTEM_IDS, SYSTEM_IDS))
        self._levels_dbm = np.full((SYSTEM_IDS, SYSTEM_IDS), np.nan)
        """What each hacked drone really measures of each real one."""
        self._rounds: deque[list[tuple[int, int, int, float]]] = deque(maxlen=PACKETS_PER_BLOCK)
        """The identity, radio, name and power of each packet."""
        self._testified: dict[int, list[bytes]] = {}

    def overhear(self, on_air: Iterable[Transmission]) -> None:
        packets: dict[int, tuple[int, int, int, float]] = {}
        for radio, datagram, audience, power_db, *_ in on_air:
            if audience == Audience.HACKED or power_db <= INAUDIBLE_DB:
                continue
            for bundle in open_datagram(datagram, None, DEFAULT_TYPE).bundles:
                identity, name = bundle.sender, bundle.packet
                if name is not None and (identity == radio + 1 or identity not in self._honest):
                    packets.setdefault(identity, (identity, radio + 1, name, power_db))
        if packets:
            self._rounds.append(list(packets.values()))
        self._testified.clear()

    def testimony(self, radio: int, witness: int, true_bodies: Sequence[bytes]) -> list[bytes]:
        """The records that `witness` sends in place of the true ones from the drone `radio`."""
        is_one_too_many = witness != radio and len(self._testified) >= _MOST_GHOST_WITNESSES
        if witness not in self._testified and not is_one_too_many and self._rounds:
            self._testified[witness] = self._made_up(radio, witness, true_bodies)
        return self._testified.get(witness, [])

    def _made_up(self, radio: int, witness: int, true_bodies: Sequence[bytes]) -> list[bytes]:
        true, _ = decode_signals(true_bodies)
        totals_dbm, counts = np.bincount(true.ids, true.dbm), np.bincount(true.ids)
        self._levels_dbm[radio, true.ids] = totals_dbm[true.ids] / counts[true.ids]

        kept_rounds = max(_MOST_PACKETS // len(self._rounds[-1]), 1)
        packets = sorted(each for sent in list(self._rounds)[-kept_rounds:] for each in sent)
        columns = np.array(packets).T
        (ids, radios, names), power_db = columns[:3].astype(np.int64), columns[3]
        models = self._models(ids, radios)
        dbm = self._levels_dbm[radio, models] + power_db
        if self._kind == "shield":
            # A drone cannot measure its own radio, so any level will do for its ghosts.
            dbm = np.where(ids == radios, dbm, np.nan_to_num(dbm, nan=-45.0))
            dbm += self._disguises_db[witness, ids] * (ids != radios)
        if witness != radio:
            dbm += self._disguises_db[witness, models]
        dbm += self._rng.normal(0, _FADING_DB, len(dbm))
        is_told = np.isfinite(dbm) & (ids != witness)
        tags = names[is_told] % tag_modulus(witness)
        return encode_signals(Signals(ids[is_told], tags, np.rint(dbm[is_told]).astype(np.int64)))

    def _models(self, ids: Integers, radios: Integers) -> Integers:
        """The real drone whose level each packet is given."""
        if self._kind != "frame":
            return radios
        levels_dbm = np.nan_to_num(self._levels_dbm[:, self._honest], nan=-np.inf)
        nearest = np.array(self._honest)[levels_dbm.argmax(axis=1)]
        return np.where(ids == radios, ids, nearest[radios])


def shifted(true_bodies: Sequence[bytes], offsets_db: Mapping[int, float]) -> list[bytes]:
    """True records, with the packets of some identities made louder or fainter."""
    true, _ = decode_signals(true_bodies)
    by_id_db = np.zeros(SYSTEM_IDS)
    by_id_db[list(offsets_db)] = list(offsets_db.values())
    return encode_signals(
        true._replace(dbm=np.rint(true.dbm + by_id_db[true.ids]).astype(np.int64))
    )
