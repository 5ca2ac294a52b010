"""Child processes that end with us, whatever ends us."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Container, Mapping, Sequence
from pathlib import Path

from sitl.realtime import tether

_GRACE_S = 5.0
_TAIL_LINES = 8


class Children:
    def __init__(self) -> None:
        self._logs: dict[subprocess.Popen[bytes], Path] = {}

    def start(
        self, command: Sequence[str | Path], log: Path, environment: Mapping[str, str] | None = None
    ) -> subprocess.Popen[bytes]:
        if sys.platform == "linux":
            command = [sys.executable, "-I", "-S", tether.__file__, str(os.getpid()), *command]
        with log.open("ab") as output:
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                env=os.environ | dict(environment or {}),
                # Ctrl-C reaches only us, and we stop the children in order.
                start_new_session=True,
            )
        self._logs[process] = log
        return process

    def kill(self, process: subprocess.Popen[bytes]) -> None:
        """End a child as a crash would. That does not count as a failure."""
        process.kill()
        process.wait()
        del self._logs[process]

    def failure(self, excused: Container[subprocess.Popen[bytes]] = ()) -> str | None:
        """The last words of the first child that has ended badly."""
        for process, log in self._logs.items():
            if process.poll() and process not in excused:
                return f"{log.stem} ended with status {process.returncode}:\n{tail(log)}"
        return None

    def all_ended(self) -> bool:
        return bool(self._logs) and all(process.poll() is not None for process in self._logs)

    def close(self) -> None:
        running = [process for process in self._logs if process.poll() is None]
        try:
            for process in running:
                process.terminate()
            deadline_s = time.monotonic() + _GRACE_S
            for process in running:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(max(deadline_s - time.monotonic(), 0))
        finally:
            for process in running:
                if process.poll() is None:
                    os.killpg(process.pid, signal.SIGKILL)
                    process.wait()


def tail(log: Path) -> str:
    return "\n".join(log.read_text(errors="replace").splitlines()[-_TAIL_LINES:])


def loopback_socket(port: int = 0) -> socket.socket:
    """A UDP socket that never blocks."""
    opened = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        opened.bind(("127.0.0.1", port))
    except OSError:
        opened.close()
        raise
    opened.setblocking(False)
    return opened


def drain(source: socket.socket) -> list[tuple[bytes, int]]:
    """Each waiting datagram, with the port that it came from."""
    waiting = []
    with contextlib.suppress(BlockingIOError):
        while True:
            datagram, (_, port) = source.recvfrom(2048)
            waiting.append((datagram, port))
    return waiting


def free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as held:
        return [held.enter_context(loopback_socket()).getsockname()[1] for _ in range(count)]
