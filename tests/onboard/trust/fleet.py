"""A fleet of real vetters on a perfect or lossy channel, with no link or flight code."""

from dataclasses import dataclass

import numpy as np

from onboard.trust import MAX_LEVEL, TrustSettings, make_vetter
from sitl.attacks.lies import false_vector

RATE_HZ = 20


@dataclass
class Outcome:
    detection_s: float
    """Until the last honest drone dropped the last spawner."""
    ghost_rounds: int
    wrongly_rejected: float
    """The share of pair-rounds since the attack in which an honest drone distrusted another."""


def ballots_from(vectors):
    return lambda wanted: (wanted, vectors[wanted])


def fly(
    seed,
    *,
    drones=13,
    spawners=3,
    hidden=0,
    ghosts=15,
    lie="invert",
    epsilon=1 / 3,
    loss=0.0,
    churn=False,
    start_s=10,
    end_s=12,
    defence="crowd",
):
    rng = np.random.default_rng(seed)
    honest = drones - spawners - hidden
    system = np.arange(256)
    is_honest = system < honest
    vetters = [make_vetter(TrustSettings(defence=defence)) for _ in range(drones)]
    sent = np.zeros((256, 256), np.int8)
    held = np.zeros((drones, 256, 256), np.int8)
    trusted = np.zeros((drones, 256), bool)
    order = rng.permutation(256)
    start, fakes = start_s * RATE_HZ, system[:0]
    last_trusted, ghost_rounds, wrong = start - 1, 0, 0
    for now in range(end_s * RATE_HZ):
        attack = now >= start
        if attack and (now == start or (churn and now % RATE_HZ == 0)):
            for identity in fakes:
                for vetter in vetters:
                    vetter.forget(identity)
            fakes = drones + (len(fakes) * (now // RATE_HZ) + np.arange(ghosts)) % (256 - drones)
        present = np.union1d(system[:drones], fakes)
        detectable = attack & np.isin(system, present) & (system >= honest + hidden)
        if attack:
            if callable(lie):
                vouched = lie(is_honest, detectable)
            else:
                vouched = false_vector(lie, is_honest, detectable, order)
            sent[honest:] = np.where(vouched, MAX_LEVEL, -MAX_LEVEL) * np.isin(system, present)
        outgoing = sent.copy()
        for me in range(honest if attack else drones):
            ids = present[present != me]
            arrived = ids[rng.random(len(ids)) >= loss]
            held[me, arrived] = outgoing[arrived]
            clean = (rng.random(len(arrived)) < 0.5 + epsilon) != detectable[arrived]
            scores = dict(zip(arrived.tolist(), clean.astype(float).tolist(), strict=True))
            verdicts = vetters[me].vet(now / RATE_HZ, ids, scores, ballots_from(held[me]))
            sent[me], trusted[me] = 0, False
            sent[me, ids], trusted[me, ids] = verdicts.levels, verdicts.trusted
        if attack:
            if trusted[:honest, honest + hidden : drones].any():
                last_trusted = now
            ghost_rounds += int(trusted[:honest, drones:].sum())
            wrong += honest * (honest - 1) - int(trusted[:honest, :honest].sum())
    pair_rounds = max(1, honest * (honest - 1)) * (end_s - start_s) * RATE_HZ
    return Outcome((last_trusted + 1 - start) / RATE_HZ, ghost_rounds, wrong / pair_rounds)
