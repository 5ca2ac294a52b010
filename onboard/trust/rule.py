"""A user's own vetting rule, flown in place of `trust.defence`."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from onboard.base.plugins import load_plugin
from onboard.trust.verdicts import Ballots, Verdicts
from onboard.trust.votes import MAX_LEVEL


class Rule(ABC):
    """Each drone builds one, with no arguments, and calls it once a round."""

    @abstractmethod
    def trusted(
        self, time_s: float, scores: Mapping[int, float], votes: Mapping[int, frozenset[int]]
    ) -> Iterable[int]:
        """The ids to trust. Those that are not being heard are ignored.

        `scores` has X, from 0 (fake) to 1 (genuine), for each id that was measured in this round.
        `votes` has the ids that each neighbour says it trusts, whether it is trusted or not.
        """

    def forget(self, identity: int) -> None:  # noqa: B027 (optional)
        """What was learned of this id no longer holds: it fell silent, or changed hands."""


def load_rule(name: str) -> Rule:
    return load_plugin("trust.rule", name, Rule)


class RuleVetter:
    """A fault in the rule must not stop the loop that flies the drone. The last verdicts stand."""

    def __init__(self, name: str, dropped: Counter[str]) -> None:
        self._rule, self._dropped = load_rule(name), dropped
        self._trusted: set[int] = set()
        self._scored: set[int] = set()

    def vet(
        self, time_s: float, ids: NDArray[np.intp], scores: Mapping[int, float], ballots: Ballots
    ) -> Verdicts:
        senders, vectors = ballots(ids)
        votes = {
            k: frozenset(np.flatnonzero(vector > 0).tolist())
            for k, vector in zip(senders.tolist(), vectors, strict=True)
        }
        try:
            self._trusted = set(map(int, self._rule.trusted(time_s, dict(scores), votes)))
        except Exception as error:
            self._dropped[f"trust.rule raised {type(error).__name__}"] += 1
        self._scored.update(scores)
        trusted = np.isin(ids, list(self._trusted))
        # The neighbours take a negative level for an accusation, which needs some evidence.
        doubted = np.isin(ids, list(self._scored)) & ~trusted
        return Verdicts(trusted, (MAX_LEVEL * trusted - MAX_LEVEL * doubted).astype(np.int8))

    def forget(self, identity: int) -> None:
        self._trusted.discard(identity)
        self._scored.discard(identity)
        with suppress(Exception):
            self._rule.forget(identity)

    def reset(self, identity: int) -> None:
        self.forget(identity)

    def restore(self, identity: int) -> None:
        """A rule starts afresh with each process."""
