"""From the ledger of pairs to X for each identity, and the reason wherever X is not 1."""

from typing import NamedTuple

import numpy as np

from onboard.base.arrays import Floats
from onboard.base.schema import SYSTEM_IDS
from onboard.link.records.evidence import Doubt, Reason
from onboard.sensing.shared.ledger import Ids, Ledger, Mask

# Prior log-odds that two identities are one radio: as a rule, and for a settled pair.
_STRANGER_PRIOR, _SETTLED_PRIOR = -2.5, -9.0
# A spawner that drops its own id leaves its nearest honest neighbour as its ghosts' best match.
_PRIOR_IF_ONE_IS_SILENT = -8.0
# Liars can improve an honest drone's match, so a rival suspect counts this many times over. An
# echoed one may match only because the spawner is echoing it.
_RIVAL, _ECHOED_RIVAL = np.float32(6), np.float32(0.003)
_POOLINGS = 4
# X falls from its top to 0 across this span of blame.
_BLAMELESS, _GUILTY = 0.7, 0.9
# Less blame than this has no effect worth computing.
_UNREMARKABLE = 0.1
# A little under "cannot tell", so that the vote warns a neighbour whose own radio sees no jumps.
_WILD_SCORE = 0.4
# Blame lasts this long, so that it carries over from one short-lived ghost to the next.
_BLAME_HELD_BLOCKS = 4


class Docket(NamedTuple):
    """The identities that have lately been measured, and what is known of each."""

    ids: Ids
    is_vetted: Mask
    is_early: Mask
    is_disputed: Mask
    has_history: Mask
    has_left: Mask
    is_erratic: Mask
    is_wild: Mask
    """So erratic that no one radio is likely to be."""
    must_differ: Mask
    """`[i, j]`: identity `i` is not cleared until it has been told apart from `j`."""
    may_accuse: bool
    """Strangers as witnesses may keep an identity waiting, but no more."""
    all_measured: bool
    """Every identity that was ever vetted is being measured."""

    @property
    def all_present(self) -> bool:
        """Every vetted identity is measured and steady, so a ghost must match one of them."""
        return self.all_measured and not (self.is_vetted & self.is_wild).any()


class Judge:
    def __init__(self, block_s: float) -> None:
        self.blame = np.zeros(SYSTEM_IDS, np.float32)
        """By system id: the probability that it shares its radio."""
        self.sources = np.zeros((SYSTEM_IDS, SYSTEM_IDS), np.float32)
        """By two ids, in either order: the probability that they are a stranger and its source."""
        self._may_stand_in = np.zeros(SYSTEM_IDS, np.bool_)
        """It was vetted while a vetted drone was silent, so it may have used that one's radio."""
        self._held_s = _BLAME_HELD_BLOCKS * block_s
        self._convictions: dict[int, tuple[float, Doubt]] = {}

    def forget(self, identity: int) -> None:
        self.blame[identity] = self.sources[identity] = self.sources[:, identity] = 0
        self._convictions.pop(identity, None)

    def judge(
        self, time_s: float, ledger: Ledger, docket: Docket
    ) -> tuple[Floats, dict[int, Doubt]]:
        """X is 1 once an identity is shown to differ from the others, 0 on a match, else 0.5."""
        ids, cells = docket.ids, np.ix_(docket.ids, docket.ids)
        settled = _settled_pairs(ledger, docket)
        strangers = ids[~docket.is_vetted]
        self._may_stand_in[strangers] = ~docket.is_early[~docket.is_vetted] & (
            not docket.all_measured
        )
        among_settled = _blame_in_threes(ledger, ids, settled, self._may_stand_in[ids])
        matches = np.where(settled, among_settled, _blame(ledger, docket, settled))
        # A blend of two hacked radios can be made to match an honest drone. So an erratic identity
        # brings no blame on a steady one.
        matches *= docket.may_accuse & ~np.outer(~docket.is_erratic, docket.is_erratic)
        matches[_may_be_the_echo(ledger, docket, matches)] = 0
        blame = matches.max(axis=1)
        earlier = self.blame[ids]
        self.blame[:] = 0
        self.blame[ids] = blame
        # The liars' reports may be the first to arrive, so it takes two looks to lose trust.
        blame = np.where(docket.is_vetted, np.minimum(blame, earlier), blame)
        sourced = matches * np.outer(docket.is_vetted, ~docket.is_vetted)
        self.sources[cells] = sourced + sourced.T
        unproven = docket.must_differ & ~ledger.parted[cells]
        is_clear = docket.has_history & ~docket.is_erratic & ~unproven.any(axis=1)
        is_clear |= docket.is_vetted
        innocence = ((_GUILTY - blame) / (_GUILTY - _BLAMELESS)).clip(0, 1)
        waiting = np.where(docket.is_wild & docket.may_accuse, _WILD_SCORE, 0.5)
        scores = np.where(is_clear, 1.0, waiting) * innocence

        # A ghost matches its siblings too, but the operator wants to know its spawner.
        sources = ids[(matches * (1 + docket.is_vetted)).argmax(axis=1)].tolist()
        nearest = ids[np.where(unproven, ledger.alike[cells], -np.inf).argmax(axis=1)].tolist()
        self._convictions = {k: held for k, held in self._convictions.items() if held[0] > time_s}
        doubts = {}
        for row, identity in enumerate(ids.tolist()):
            if innocence[row] < 0.5:
                doubts[identity] = _doubt(ledger, identity, Reason.SAME_RADIO, sources[row])
            if innocence[row] == 0:
                self._convictions[identity] = time_s + self._held_s, doubts[identity]
            if identity in self._convictions:
                scores[row], doubts[identity] = 0, self._convictions[identity][1]
            elif is_clear[row] or identity in doubts:
                continue
            elif not docket.has_history[row]:
                doubts[identity] = Doubt(identity, Reason.FEW_PACKETS)
            elif docket.is_erratic[row]:
                doubts[identity] = Doubt(identity, Reason.ERRATIC)
            else:
                is_thin = ledger.witnesses[identity, nearest[row]] < 2
                reason = Reason.FEW_WITNESSES if is_thin else Reason.ALIKE
                doubts[identity] = _doubt(ledger, identity, reason, nearest[row])
        return scores, doubts


def _settled_pairs(ledger: Ledger, docket: Docket) -> Mask:
    """Those that were both there from the start, or that are vetted and have been told apart.

    Being vetted is not enough, since a ghost can be vetted while its spawner keeps silent.
    """
    were_parted = ledger.ever_parted[np.ix_(docket.ids, docket.ids)]
    both_vetted = np.outer(docket.is_vetted, docket.is_vetted)
    return np.outer(docket.is_early, docket.is_early) | both_vetted & were_parted


def _blame(ledger: Ledger, docket: Docket, settled: Mask) -> Floats:
    """`[i, j]` is the probability that identity `j` is sent from the radio of identity `i`."""
    cells, is_known = np.ix_(docket.ids, docket.ids), docket.is_vetted | docket.is_early
    prior = np.where(settled, _SETTLED_PRIOR, _STRANGER_PRIOR)
    if not docket.all_present:
        prior = np.minimum(prior, np.where(is_known[:, None], _PRIOR_IF_ONE_IS_SILENT, 0))
    odds = np.exp(np.minimum(ledger.alike[cells] + prior, 30), dtype=np.float32)
    np.fill_diagonal(odds, 0)
    # A ghost has one radio. Where it resembles two, the better match takes the blame, so liars
    # cannot frame a drone while the true source is on the air. Two vetted drones are two radios,
    # however alike they look for now. A stranger is a rival only while a vetted drone is silent,
    # since it may be standing in for that one.
    differ = ledger.parted[cells] | settled & np.outer(docket.is_vetted, docket.is_vetted)
    np.fill_diagonal(differ, False)
    rivals = differ * np.where(docket.is_disputed, _ECHOED_RIVAL, _RIVAL)
    rivals *= is_known | (not docket.all_present)
    blame: Floats = odds / (1 + odds + rivals @ (odds * (odds > 1)))
    # One ghost may leave its source in doubt, but ghosts come in broods. So of two rivals, the one
    # that accounts for more strangers is the likelier source. Strangers that left too soon for a
    # verdict also raise the odds that there is a source at all.
    for _ in range(_POOLINGS if docket.all_present else 0):
        brood, departed = (
            np.where(is_known, 1, 1 + (blame @ strangers * is_known)[:, None])
            for strangers in (~is_known, ~is_known & docket.has_left)
        )
        pooled = odds * brood
        blame = pooled / (brood / departed + pooled + rivals @ pooled)
    return blame


def _blame_in_threes(ledger: Ledger, ids: Ids, settled: Mask, may_stand_in: Mask) -> Floats:
    """The same for a settled pair, which is blamed only as far as a third matches them both.

    Two real neighbours at the flock's edge can have one pattern for ten seconds or more. But a
    ghost can be told apart on a borrowed radio and then move, so one that may have needs no third.
    """
    cells = np.ix_(ids, ids)
    odds = settled * np.exp(np.minimum(ledger.alike[cells] + _SETTLED_PRIOR, 30), dtype=np.float32)
    np.fill_diagonal(odds, 0)
    by_pair = odds / (1 + odds + _RIVAL * ledger.parted[cells] @ (odds * (odds > 1)))
    suspects = np.flatnonzero(by_pair.max(axis=1, initial=0) > _UNREMARKABLE)
    among_suspects = by_pair[np.ix_(suspects, suspects)]
    by_a_third = np.zeros_like(by_pair)
    for row, own_matches in zip(suspects, among_suspects, strict=True):
        by_a_third[row, suspects] = np.minimum(own_matches, among_suspects).max(axis=1)
    needs_a_third = np.outer(~may_stand_in, ~may_stand_in)
    blame: Floats = np.where(needs_a_third, np.minimum(by_pair, by_a_third), by_pair)
    return blame


def _may_be_the_echo(ledger: Ledger, docket: Docket, matches: Floats) -> Mask:
    """The trusted identities that must not be blamed, since their pattern may be an echo's.

    A spawner that echoes itself is still caught. A hacked drone's radio also carries its own id.
    So if all the vetted identities are on the air and differ from each other, and only one is
    like a ghost, then that one has not merely taken on the spawner's pattern.
    """
    vetted = docket.ids[docket.is_vetted]
    if not (docket.is_disputed.any() and docket.all_measured):
        return docket.is_disputed
    may_be_twins = ~ledger.parted[np.ix_(vetted, docket.ids)]
    # Each vetted identity is its own twin.
    has_one_source = may_be_twins.sum(axis=0) == 1
    if not has_one_source[docket.is_vetted].all():
        return docket.is_disputed
    is_source = (matches[:, has_one_source & ~docket.is_vetted] >= _GUILTY).any(axis=1)
    # A spawner can blur its own pattern with its echoes. Any other blurred one may be the source.
    is_blurred = docket.is_vetted & docket.is_wild
    others_blurred = is_blurred.sum() - is_blurred
    is_source &= others_blurred == 0
    is_spared: Mask = docket.is_disputed & ~is_source
    return is_spared


def _doubt(ledger: Ledger, identity: int, reason: Reason, partner: int) -> Doubt:
    receivers = int(ledger.witnesses[identity, partner]) + 1
    agreeing = receivers - int(ledger.dissenters[identity, partner])
    return Doubt(identity, reason, partner, agreeing, receivers)
