"""Running totals over a recording's rows, so that memory does not grow with its length."""

from collections.abc import Collection
from dataclasses import dataclass

from onboard.sensing.offline import RATE_HZ, SILENCE_ROUNDS, Row

MAX_IDENTITIES = 1000
"""Phones change their address all day. Identities past this many are left out of the totals."""

SETTLING_S = 2.0
"""Every identity starts untrusted, so verdicts before this say nothing of the scorer."""


@dataclass
class Totals:
    """Of one identity, or of a class of them."""

    packets: int = 0
    scores: int = 0
    score_sum: float = 0.0
    settled_rounds: int = 0
    settled_trusted: int = 0
    # Over each two successive scores of one identity.
    pairs: int = 0
    pair_sum: float = 0.0
    pair_square_sum: float = 0.0
    pair_product_sum: float = 0.0

    def add(self, row: Row, previous_score: float | None, *, is_settled: bool) -> None:
        self.packets += row.packets
        if is_settled:
            self.settled_rounds += 1
            self.settled_trusted += row.trusted
        if row.score is None:
            return
        self.scores += 1
        self.score_sum += row.score
        if previous_score is not None:
            self.pairs += 1
            self.pair_sum += row.score + previous_score
            self.pair_square_sum += row.score**2 + previous_score**2
            self.pair_product_sum += row.score * previous_score

    @property
    def mean_score(self) -> float | None:
        return self.score_sum / self.scores if self.scores else None

    @property
    def untrusted_share(self) -> float | None:
        return 1 - self.settled_trusted / self.settled_rounds if self.settled_rounds else None

    @property
    def correlation(self) -> float | None:
        """Of one score's error with the next one's. None if the scores never vary."""
        if not self.pairs:
            return None
        mean = self.pair_sum / (2 * self.pairs)
        variance = self.pair_square_sum / (2 * self.pairs) - mean**2
        covariance = self.pair_product_sum / self.pairs - mean**2
        return covariance / variance if variance > 1e-9 else None


class Summary:
    def __init__(self, fakes: Collection[str] = (), settling_s: float = SETTLING_S) -> None:
        self.identities: dict[str, Totals] = {}
        self.last_rows: dict[str, dict[str | None, Row]] = {}
        """By identity and receiver."""
        self._heard_s: dict[str, tuple[float, float]] = {}
        self.honest, self.fake = Totals(), Totals()
        self.is_complete = True
        self._fakes = fakes
        self.settling_s = settling_s
        self.began_s: float | None = None
        """When a ghost first appeared, unless at the start. Until then its spawner was honest."""
        self._ghosts: set[str] = set()
        self._last_scores: dict[tuple[str, str | None], float] = {}

    def add(self, row: Row) -> None:
        name = row.identity
        if name not in self.identities:
            if len(self.identities) >= MAX_IDENTITIES and name not in self._fakes:
                self.is_complete = False
                return
            self.identities[name] = Totals()
            if name in self._fakes and row.time_s > SETTLING_S:
                if not self._ghosts:
                    self.began_s, self.fake = row.time_s, Totals()
                self._ghosts.add(name)
        previous_score = self._last_scores.get((name, row.receiver))
        for totals in self.identities[name], *self._classes(row):
            totals.add(row, previous_score, is_settled=row.time_s >= self.settling_s)
        self.last_rows.setdefault(name, {})[row.receiver] = row
        if row.score is not None:
            self._last_scores[name, row.receiver] = row.score
        if row.packets:
            self._heard_s[name] = self._heard_s.get(name, (row.time_s,))[0], row.time_s

    def _classes(self, row: Row) -> list[Totals]:
        """A hacked receiver's word is left out, and so is a spawner once its ghosts have gone."""
        if row.receiver in self._fakes:
            return []
        if row.identity not in self._fakes:
            return [self.honest]
        oldest_s = row.time_s - SILENCE_ROUNDS / RATE_HZ
        speaks = (k == row.identity or self._heard_s[k][1] >= oldest_s for k in self._ghosts)
        return [self.fake] if not self._ghosts or any(speaks) else []

    def packets_per_s(self, name: str) -> float | None:
        """At one receiver. None for an identity that was heard in only one round."""
        first_s, last_s = self._heard_s[name]
        packets = self.identities[name].packets / len(self.last_rows[name])
        return (packets - 1) / (last_s - first_s) if last_s > first_s else None

    @property
    def epsilon(self) -> float | None:
        """The paper's ε: how far the worse class's mean X lies on the right side of one half."""
        honest, fake = self.honest.mean_score, self.fake.mean_score
        return None if honest is None or fake is None else min(honest - 0.5, 0.5 - fake)
