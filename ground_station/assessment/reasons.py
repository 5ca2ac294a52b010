"""Why each identity has its verdict, in the operator's words."""

from collections import Counter

from ground_station.assessment.picture import Picture
from ground_station.assessment.record import Fact, Record
from ground_station.assessment.verdict import Verdict
from ground_station.ids import counted
from onboard.link.records.evidence import Doubt, Reason

REJECTIONS = ("drone_rejected", "ghosts", "expelled")
"""The kinds of event."""
_SHARES_A_RADIO = "shares a radio with another identity"
_EARLIER = "when last heard, "


class Reasons:
    def __init__(self, picture: Picture, record: Record) -> None:
        self._picture, self._record = picture, record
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

    def _rejection(self, system_id: int) -> Fact | None:
        """Its rejection by the radios, if that stands, or stood until it was expelled."""
        kind = "drone_rejected" if system_id in self._picture.launched else "ghosts"
        event, expulsion = (
            self._record.newest(kind, system_id),
            self._record.now("expelled", system_id),
        )
        if event and event.until_s in (None, expulsion and expulsion.from_s):
            return event.last
        return None

    def _past_charges(self, system_id: int) -> Fact | None:
        """A rejected drone that has landed or fallen silent keeps the evidence against it."""
        picture = self._picture
        is_unheard = not self.votes_against[system_id] or system_id not in picture.on_air
        is_rejected = picture.verdict(system_id) is Verdict.REJECTED
        return self._rejection(system_id) if is_rejected and is_unheard else None

    def findings(self, system_id: int) -> list[str]:
        """All that the witnesses' radios hold against it, each with how many say so."""
        if system_id in self._picture.expelled:
            # The drones no longer measure it, so only what they held against it before counts.
            before = self._rejection(system_id)
            charges = (before.evidence or (before.reason,)) if before else ()
            return [f"before it was expelled: {charge}" for charge in charges]
        if past := self._past_charges(system_id):
            return list(past.evidence)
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
            return _EARLIER + charges.reason.removeprefix(_EARLIER)
        if not against:
            return "no launched drone vouches for it"
        signs = [text for text, seen in self._signs.items() if 2 * seen[system_id] >= against]
        if signs:
            return " and ".join(signs)
        # At the first instant, a lucky score may be all that some drones have of it.
        if self._picture.evidence[system_id] > 0 and self._rejection(system_id):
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
            standing = (self._record.now(kind, system_id) for kind in REJECTIONS)
            return next((event.last.reason for event in standing if event), "rejected")
        if system_id in picture.revetting:
            return "admitted, and being vetted again"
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
