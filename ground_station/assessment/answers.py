"""What came of each of the operator's commands, in the words that the page and reports use."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from ground_station.assessment.orders import Given
from ground_station.ids import format_ids
from onboard.link.idset import IdSet
from onboard.link.records.commands import Ack, Command, Result, Verb
from onboard.link.records.reasons import in_words

# The station repeats a command several times a second, so after this long it has given up.
_GIVEN_UP_S = 2.0


class Outcome(NamedTuple):
    time_s: float
    command: Command
    recipients: IdSet
    acks: dict[int, Ack]
    is_being_sent: bool

    @property
    def verb(self) -> str:
        return "route" if self.command.verb is Verb.LOAD else self.command.verb.name.lower()

    @property
    def unanswered(self) -> IdSet:
        return self.recipients.difference(self.acks)

    @property
    def accepted(self) -> IdSet:
        """To have a route that is never begun is not to accept it."""
        acks = {} if self.command.verb is Verb.LOAD else self.acks
        return frozenset(k for k, ack in acks.items() if ack.result is Result.ACCEPTED)

    @property
    def result(self) -> Literal["accepted", "pending", "partly", "failed"]:
        if self.accepted == self.recipients:
            return "accepted"
        if self.is_being_sent and (self.unanswered or self.command.verb is Verb.LOAD):
            return "pending"
        return "partly" if self.accepted else "failed"

    def name(self, launched: IdSet) -> str:
        """A few words, such as "Land 6". An expulsion names the expelled, and not who was told."""
        command = self.command
        name = "Take off" if command.verb is Verb.TAKEOFF else self.verb.capitalize()
        if command.drill:
            return f"{name} by {command.drill.host}"
        if command.ids:
            return f"{name} {format_ids(command.ids, 8)}"
        name += f" {command.height_m:g} m" if command.height_m else ""
        if self.recipients >= launched:
            return name
        joint = " for " if command.height_m or command.route_id or command.target_deg else " "
        return name + joint + format_ids(self.recipients, 8)

    def sentence(self, launched: IdSet) -> str:
        others: dict[tuple[str, str], list[int]] = {}
        for drone, ack in sorted(self.acks.items()):
            result = ack.result.name.capitalize().replace("_", " ")
            if ack.result is Result.ACCEPTED and drone not in self.accepted:
                result = "Has the route" if self.is_being_sent else "Had the route, never begun"
            if (why := in_words(ack.reason, ack.detail)) or drone not in self.accepted:
                others.setdefault((result, why), []).append(drone)
        if self.unanswered:
            others["Waiting for" if self.is_being_sent else "No answer", ""] = [*self.unanswered]
        count = f"accepted by {len(self.accepted)} of {len(self.recipients)}"
        parts = [f"{self.name(launched)}{' failed' * (self.result == 'failed')}: {count}"]
        parts += (
            f"{result}: {format_ids(ids, 8)}" + (f" ({why})" if why else "")
            for (result, why), ids in others.items()
        )
        return ". ".join(parts)


def outcomes(given: Iterable[Given], time_s: float) -> list[Outcome]:
    """A route is delivered by one command and begun by another. They are listed as one."""
    listed: list[Outcome] = []
    for each in given:
        command, is_being_sent = each.command, time_s - each.sent_s < _GIVEN_UP_S
        outcome = Outcome(each.time_s, command, command.recipients, each.acks, is_being_sent)
        if command.verb is Verb.ROUTE and (delivery := _delivery(listed, command)):
            listed.remove(delivery)
            refusals = {k: a for k, a in delivery.acks.items() if a.result is not Result.ACCEPTED}
            outcome = outcome._replace(
                recipients=command.recipients.union(refusals), acks=refusals | each.acks
            )
        listed.append(outcome)
    return listed


def _delivery(listed: list[Outcome], route: Command) -> Outcome | None:
    wanted = (Verb.LOAD, route.route_id)
    alike = (e for e in reversed(listed) if (e.command.verb, e.command.route_id) == wanted)
    return next(alike, None)
