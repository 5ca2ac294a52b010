"""Who belongs to the fleet, by the operator's newest signed word on each id.

The words can arrive in any order, from anybody and any number of times, so drones simply pass
all that they hold to a neighbour whose digest differs.
"""

import zlib
from collections.abc import Iterable
from contextlib import suppress

from onboard.link.identity.members import Form, Part, decode_part
from onboard.link.idset import NOBODY, IdSet
from onboard.link.records.commands import Command, Verb, decode_command
from onboard.link.telemetry import MalformedError


class Members:
    def __init__(self, operator_public: bytes | None, stored: Iterable[bytes] = ()) -> None:
        self.operator_public = operator_public
        self.expelled: IdSet = NOBODY
        """Until the operator admits them again."""
        self.bodies: list[bytes] = []
        """The signed words that still hold, as bodies of MEMBERS records."""
        self.digest = bytes([Form.DIGEST]) + bytes(4)
        self._parts: dict[int, tuple[Part, bytes]] = {}
        self._commands: dict[int, Command] = {}
        for body in stored:
            # Those of an earlier operator are void.
            with suppress(MalformedError):
                self.learn(body)

    def is_listed(self, system_id: int) -> bool:
        return system_id in self._parts and system_id in self._parts[system_id][0].enrolled_unix_s

    def has_revoked(self, system_id: int, enrolled_unix_s: int) -> bool:
        """Whether the list was made after this enrolment, and leaves it out."""
        if not enrolled_unix_s or system_id not in self._parts:
            return False
        part = self._parts[system_id][0]
        return enrolled_unix_s < part.enrolled_unix_s.get(system_id, part.version + 1)

    def learn(self, body: bytes) -> None:
        """Take in a signed word. Raises `MalformedError` if it is not the operator's."""
        if self.operator_public is None:
            raise MalformedError("no operator key")
        if body[:1] == bytes([Form.COMMAND]):
            self.note(decode_command(body[1:], self.operator_public))
            return
        part = decode_part(body, self.operator_public)
        for k in part.ids:
            if k not in self._parts or part.version > self._parts[k][0].version:
                self._parts[k] = part, body
        self._take_stock()

    def note(self, command: Command) -> None:
        """Keep an authentic command if it expels for good, or admits."""
        if command.verb is Verb.ADMIT or (command.verb is Verb.EXPEL and command.lasting):
            for k in command.ids:
                if command.issued_unix_us > self._commands.setdefault(k, command).issued_unix_us:
                    self._commands[k] = command
            self._take_stock()

    def _take_stock(self) -> None:
        self.expelled = frozenset(k for k, c in self._commands.items() if c.verb is Verb.EXPEL)
        parts = sorted({body for _, body in self._parts.values()})
        # The retries of one command differ in their bytes, so a command goes by its stamp.
        commands = sorted({c.issued_unix_us: c.signed for c in self._commands.values()}.items())
        self.bodies = [*parts, *(bytes([Form.COMMAND]) + signed for _, signed in commands)]
        names = b"".join([*parts, *(us.to_bytes(8, "little") for us, _ in commands)])
        self.digest = bytes([Form.DIGEST]) + zlib.crc32(names).to_bytes(4, "little")
