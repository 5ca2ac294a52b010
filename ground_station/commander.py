"""Signs the operator's commands, repeats them, and collects each drone's answer."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from ground_station.assessment.identity import Place
from ground_station.state import Json
from onboard.link import frames
from onboard.link.commands import Ack, Command, Result, Verb, encode_command
from onboard.link.extension import pack_records
from onboard.link.frames import STATION_COMPONENT, STATION_ID
from onboard.link.idset import IdSet

# Inside the 15 s for which a drone accepts a command.
PATIENCE_S = 10.0
_RETRY_S = 0.4


@dataclass(slots=True)
class Order:
    """One command on its way."""

    command: Command
    issued_s: float
    answers: dict[int, Result] = field(default_factory=dict)
    closed_as: str | None = None
    """Once it is no longer sent, the result of the drones that have not answered."""

    @property
    def is_settled(self) -> bool:
        return bool(self.closed_as) or len(self.answers) == len(self.command.recipients)

    def state(self) -> Json:
        answers = {drone: result.name.lower() for drone, result in self.answers.items()}
        results = {
            str(drone): answers.get(drone, self.closed_as or "pending")
            for drone in sorted(self.command.recipients)
        }
        return {
            "verb": self.command.verb.name.lower(),
            "time_s": round(self.issued_s, 2),
            "accepted": all(result == "accepted" for result in results.values()),
            "results": results,
        }


class Commander:
    def __init__(self, operator_key: bytes, fleet_key: bytes | None, extension_type: int) -> None:
        self.order: Order | None = None
        """The newest. Drones ignore any older one."""
        self._operator_key = operator_key
        self._writer = frames.FrameWriter(STATION_ID, fleet_key, STATION_COMPONENT)
        self._extension_type = extension_type
        self._payload = b""
        self._send_at_s = 0.0

    def issue(
        self, time_s: float, unix_s: float, verb: Verb, recipients: IdSet, target: Place | None
    ) -> Order:
        issued_unix_us = round(unix_s * 1e6)
        self.close("superseded")
        # The stamp is the command's name, so two in one tick of the clock must still differ.
        if self.order and 0 <= self.order.command.issued_unix_us - issued_unix_us < 1_000_000:
            issued_unix_us = self.order.command.issued_unix_us + 1
        command = Command(issued_unix_us, verb, recipients, target)
        signed = encode_command(command, self._operator_key)
        (self._payload,) = pack_records([signed], self._extension_type)
        self.order, self._send_at_s = Order(command, time_s), time_s
        return self.order

    def close(self, unanswered_as: str) -> None:
        """Stop sending the newest command."""
        if self.order and not self.order.closed_as:
            self.order.closed_as = unanswered_as

    def hear(self, acks: Iterable[tuple[int, Ack]]) -> None:
        order = self.order
        if order is None or order.closed_as:
            return
        for sender, (issued_unix_us, result) in acks:
            ours = issued_unix_us == order.command.issued_unix_us
            # A forged acceptance must not hide a real refusal.
            if ours and sender in order.command.recipients and not order.answers.get(sender):
                order.answers[sender] = result

    def frames_due(self, time_s: float, unix_s: float) -> list[bytes]:
        """It is sent even after all have answered, since a hacked drone can forge an answer."""
        order = self.order
        if order is None or order.closed_as:
            return []
        if time_s - order.issued_s >= PATIENCE_S:
            self.close("no_answer")
            return []
        if time_s < self._send_at_s:
            return []
        self._send_at_s = time_s + _RETRY_S
        return [self._writer.pack(frames.EXTENSION, self._payload, unix_s)]
