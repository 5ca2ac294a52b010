"""Ctrl-C and SIGTERM, acted on only where that is safe."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


def stop_on_signal() -> threading.Event:
    """For a process that runs on a drone. The event is set when it has been asked to end."""
    stop = threading.Event()

    def ask_to_stop(number: int, _: object) -> None:
        stop.set()
        # A second signal ends the process at once, even if the loop has hung.
        signal.signal(number, signal.SIG_DFL)

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, ask_to_stop)
    # A dropped SSH session must not end a flight.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    return stop


class Interrupts:
    def __init__(self) -> None:
        self.received = False

    def raise_if_received(self) -> None:
        if self.received:
            raise KeyboardInterrupt


@contextmanager
def deferred_interrupts() -> Iterator[Interrupts]:
    """Raised just anywhere, an interrupt could be lost in a finaliser, or cut a clean-up short."""
    interrupts = Interrupts()

    def note(*_: object) -> None:
        interrupts.received = True

    with ExitStack() as restore:
        for number in (signal.SIGINT, signal.SIGTERM):
            restore.callback(signal.signal, number, signal.signal(number, note))
        yield interrupts
