"""Why each identity has its verdict, in the operator's words."""

from collections import Counter

from ground_station.assessment.picture import Charges, Picture
from ground_station.assessment.verdict import Verdict
from ground_station.ids import counted
from onboard.link.records.evidence import Doubt, Reason

_SHARES_A_RADIO = "shares a radio with another identity"


class Reasons:
    def __init__(self, picture: Picture) -> None:
        self._picture = picture
        voters = picture.judgement.voters
        self.votes_for: list[int] = picture.ballots.trusts[voters].sum(axis=0).tolist()
        self.votes_against: list[int] = picture.ballots.withholds[voters].sum(axis=0).tolist()
        statuses = [status for _, status in picture.statuses(picture.witnesses)]
        self._doubts: dict[int, list[Doubt]] = {}
        for witness in sorted(picture.witnesses):
            for doubt in picture.claims_of(witness).current_doubts(picture.time_s):
                self._doubts.setdefault(doubt.identity, []).append(doubt)
        self._signs = {
            _SHARES_A_RADIO: Counter(
                subject for status in statuses for subject in status.shared_radio
            ),
            "signal does not fit its claimed position": Counter(
                subject for status in statuses for subject in status.misplaced
            ),
        }

    def doubt(self, system_id: int) -> tuple[Doubt, int] | None:
        """The doubt about it that most witnesses share, and how many they are."""
        doubts = self._doubts.get(system_id)
        if not doubts:
            return None
        # A radio with several ghosts has several partners, so the reason is settled first.
        reason, count = Counter(each.reason for each in doubts).most_common(1)[0]
        alike = [each for each in doubts if each.reason is reason]
        partner = Counter(each.partner for each in alike).most_common(1)[0][0]
        named = [each for each in alike if each.partner == partner]
        return sorted(named, key=lambda each: each.agreeing)[len(named) // 2], count

    def _past_charges(self, system_id: int) -> Charges | None:
        """A rejected drone that has landed or fallen silent keeps the evidence against it."""
        is_rejected = self._picture.verdict(system_id) is Verdict.REJECTED
        unheard = not self.votes_against[system_id]
        return self._picture.charges.get(system_id) if is_rejected and unheard else None

    def findings(self, system_id: int) -> list[str]:
        """All that the witnesses' radios hold against it, each with how many say so."""
        if charges := self._past_charges(system_id):
            return charges.findings
        counts = {text: seen[system_id] for text, seen in self._signs.items()}
        if shared := self.doubt(system_id):
            counts = {shared[0].describe(): shared[1]} | counts
            if shared[0].reason is Reason.SAME_RADIO:
                del counts[_SHARES_A_RADIO]
        return [f"{text} (said by {counted(n, 'drone')})" for text, n in counts.items() if n]

    def cause(self, system_id: int) -> str:
        """What the drones' radios hold against a rejected identity."""
        against = self.votes_against[system_id]
        if system_id in self._picture.expelled:
            return "expelled by the operator"
        if charges := self._past_charges(system_id):
            return f"when last heard, {charges.cause}"
        if not against:
            return "no launched drone vouches for it"
        signs = [text for text, seen in self._signs.items() if 2 * seen[system_id] >= against]
        if signs:
            return " and ".join(signs)
        if self._picture.evidence[system_id] > 0:
            return "signal looks clean again, not yet readmitted"
        return "radio signal fails vetting"

    def sentence(self, system_id: int) -> str:
        picture = self._picture
        parts = [self._finding(system_id)]
        if picture.launched and system_id not in picture.launched:
            parts.insert(0, "joined late" if picture.basis == "assumed" else "never launched")
        if system_id in picture.duplicates:
            parts.append("two transmitters use this id")
        text = "; ".join(parts)
        return text[0].upper() + text[1:]

    def _finding(self, system_id: int) -> str:
        picture = self._picture
        verdict = picture.verdict(system_id)
        if verdict is Verdict.REJECTED:
            return self.cause(system_id)
        if not picture.launched:
            return "no launch list, so no vote counts"
        if verdict is Verdict.DISPUTED:
            return "the launched drones' votes decide nothing"
        if not self.votes_for[system_id] + self.votes_against[system_id]:
            kept = "; last verdict kept" if verdict is Verdict.TRUSTED else ""
            return f"no launched drone hears it{kept}"
        if verdict is Verdict.UNVETTED:
            shared = self.doubt(system_id)
            return f"on probation: {shared[0].describe()}" if shared else "on probation"
        if system_id not in picture.launched:
            return "yet the fleet trusts it"
        if picture.judgement.dissenters[system_id]:
            return "its votes contradict the fleet"
        return "its neighbours vouch for it"


def remember_charges(picture: Picture) -> None:
    if rejected := (picture.judged(Verdict.REJECTED) & picture.launched) - picture.expelled:
        reasons = Reasons(picture)
        for drone in rejected:
            if reasons.votes_against[drone] and drone in picture.on_air:
                picture.charges[drone] = Charges(reasons.cause(drone), reasons.findings(drone))
