"""Publishes each round's findings to programs on this computer, as JSON Lines over TCP.

TCP, because a large fleet's round does not fit in a datagram, several programs may read at once,
and a reader learns when the publisher has gone. Nothing here ever waits for a reader.
"""

import socket
from contextlib import suppress

from onboard.errors import InputError, RunError
from onboard.host.findings import Findings

DEFAULT_PORT = 14750
MAX_READERS = 16
# Small, so that a reader that has stalled finds few old rounds waiting.
_SEND_BUFFER_BYTES = 1 << 16


class _Reader:
    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.connection = connection
        self._unsent = b""

    def offer(self, line: bytes) -> None:
        """A reader that has not taken the last line misses this one, so lines are always whole."""
        self._send()
        if not self._unsent:
            self._unsent = line
            self._send()

    def _send(self) -> None:
        with suppress(BlockingIOError):
            while self._unsent:
                self._unsent = self._unsent[self.connection.send(self._unsent) :]


class FeedPublisher:
    def __init__(self, port: int = DEFAULT_PORT) -> None:
        """Listens on 127.0.0.1 only. With port 0 the system picks one."""
        if not 0 <= port <= 65535:
            raise InputError(f"the feed's port: expected 0 to 65535, got {port}")
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            cause = str(error.strerror).partition(" (")[0]
            raise RunError(f"cannot publish on 127.0.0.1:{port}: {cause}; try another") from None
        self._listener.setblocking(False)
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        self.port: int = self._listener.getsockname()[1]
        self._readers: list[_Reader] = []

    def has_readers(self) -> bool:
        self._accept()
        return bool(self._readers)

    def publish(self, findings: Findings) -> None:
        """Call this once a round. It never blocks, and never raises."""
        if not self.has_readers():
            return
        line = findings.to_json().encode() + b"\n"
        for reader in list(self._readers):
            try:
                reader.offer(line)
            except OSError:
                reader.connection.close()
                self._readers.remove(reader)

    def _accept(self) -> None:
        for _ in range(MAX_READERS):
            try:
                connection, _ = self._listener.accept()
                if len(self._readers) < MAX_READERS:
                    self._readers.append(_Reader(connection))
                else:
                    connection.close()
            except OSError:
                return

    def close(self) -> None:
        for reader in self._readers:
            reader.connection.close()
        self._readers.clear()
        self._listener.close()
