"""Ctrl-C and SIGTERM, acted on only where that is safe."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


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
