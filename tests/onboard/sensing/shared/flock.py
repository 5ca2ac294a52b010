"""Real examiners on modelled RSSI, with no link or flight code. Drone 1 to `honest` are honest."""

from collections import Counter

import numpy as np

from onboard.link.extension import Kind
from onboard.peers.policy import Policy
from onboard.peers.table import PeerTable
from onboard.sensing import Measurement, SensingSettings
from onboard.sensing.pipeline import Round, VettingPipeline
from onboard.trust import TrustSettings
from sitl.scenario.observations import RssiSettings
from sitl.world.rssi import RssiModel

RATE_HZ = 20


class Flock:
    def __init__(self, drones=6, seed=0, *, vetted=True):
        self.rng = np.random.default_rng(seed)
        places = 2.5 * np.sqrt(np.arange(drones) + 0.5) * np.exp(2.4j * np.arange(drones))
        self.positions = np.c_[places.real, places.imag, np.zeros(drones)]
        self.model = RssiModel(RssiSettings(), drones, self.rng)
        self.ids = list(range(1, drones + 1))
        self.dropped = Counter()
        self.examiners = {
            k: VettingPipeline(
                k, PeerTable(Policy(1.0)), SensingSettings(), TrustSettings(), 0.5, self.dropped
            )
            for k in self.ids
        }
        for k, examiner in self.examiners.items():
            others = frozenset(self.ids) - {k} if vetted else frozenset()
            if vetted:
                examiner.table.sortie.resume()
            for other in others:
                examiner.table.instate(0.0, other).key = b"key"
            examiner.restore(others)
        self.trusted = dict.fromkeys(self.ids, frozenset())
        self.ever_trusted = set()
        self.sent_bytes = self.round = 0
        self._levels = np.zeros((256, 256), np.int8)
        self._signals = []

    def fly(self, seconds, radios=None, *, jitter_db=0, disputed=(), tamper=lambda body: body):
        """`radios` maps an identity to the drone whose radio sends it, or to None for silence."""
        on_air = {k: r for k, r in ({k: k for k in self.ids} | (radios or {})).items() if r}
        ids, senders = np.array(list(on_air)), np.array(list(on_air.values())) - 1
        varies = np.isin(senders + 1, list((radios or {}).values()))
        for _ in range(round(seconds * RATE_HZ)):
            self.round += 1
            time_s, levels, signals = self.round / RATE_HZ, self._levels.copy(), self._signals
            dbm = self.model.measure(time_s, self.positions, senders, ids)
            dbm += (self.rng.normal(0, jitter_db, len(ids)) * varies)[:, None]
            self._signals = []
            for k, examiner in self.examiners.items():
                heard = [
                    Measurement(time_s, str(identity), level, packet=self.round * 50)
                    for identity, level in zip(on_air, dbm[:, k - 1].tolist(), strict=True)
                    if k not in (identity, on_air[identity])
                ]
                others = sorted(int(each.identity) for each in heard)
                shared = [(sender, body) for sender, body in signals if sender in others]
                examiner.table.take_roll(time_s, frozenset(others))
                now = Round(time_s, heard, {Kind.SIGNALS: shared}, frozenset(disputed))
                found = examiner.examine(
                    now, lambda wanted, levels=levels: (wanted, levels[wanted])
                )
                self._signals += [(k, tamper(record[2:])) for record in found.records]
                self._levels[k] = 0
                self._levels[k, others] = found.levels
                self.trusted[k] = examiner.table.trusted
                self.ever_trusted |= examiner.table.trusted
                self.sent_bytes += sum(map(len, found.records))

    def trusting(self, identity):
        return {k for k, trusted in self.trusted.items() if identity in trusted}

    def all_trust_each_other(self, ids):
        return all(self.trusted[k] >= set(ids) - {k} for k in ids)
