"""Opens the swarm link and the measurement sources, and keeps trying those that are not there.

At boot a USB radio, a network address or a monitor interface may come later than crowdvet does.
"""

import errno
import os
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Generic, Literal, NamedTuple, Protocol, TypeVar

from onboard.errors import InputError, RunError
from onboard.host.transport import open_transport
from onboard.sensing.live import Sources
from onboard.sensing.measurement import Measurement
from onboard.settings import VehicleSettings

_RETRY_S = 1.0
_IN_USE = "stop the program that has it, such as the crowdvet service"
_RADIO_LOG = "`journalctl -u crowdvet-radio` says what that service is waiting for"
_NOT_ALLOWED = "run as the service does: in the dialout group, with CAP_NET_RAW"


class Fault(NamedTuple):
    """Why something cannot be opened, and what to do about it."""

    verdict: Literal["warn", "wait", "fix"]
    message: str


_REMEDIES = {
    errno.ENOENT: Fault("wait", "plug it in, or correct its name"),
    errno.ENODEV: Fault("wait", f"plug the adapter in; {_RADIO_LOG}"),
    errno.EADDRNOTAVAIL: Fault(
        "wait", f"correct the address, or plug the adapter in; {_RADIO_LOG}"
    ),
    errno.EADDRINUSE: Fault("fix", _IN_USE),
    errno.EBUSY: Fault("wait", _IN_USE),
    # This is how a serial port's lock is refused.
    errno.EAGAIN: Fault("fix", _IN_USE),
    errno.EACCES: Fault("fix", _NOT_ALLOWED),
    errno.EPERM: Fault("fix", _NOT_ALLOWED),
}


def fault_of(what: str, error: Exception) -> Fault:
    """`what` could not be done, because of `error`."""
    number = getattr(error, "errno", None)
    if number not in _REMEDIES:
        return Fault("fix", f"{what}: {error}")
    verdict, remedy = _REMEDIES[number]
    reason = "it is in use" if number == errno.EAGAIN else os.strerror(number)
    return Fault(verdict, f"{what}: {reason}; {remedy}")


class _Closable(Protocol):
    def close(self) -> None: ...


T = TypeVar("T", bound=_Closable)


class _Awaited(Generic[T]):
    """Once it is open, the thing itself sees to any later failure."""

    def __init__(self, what: str, opener: Callable[[], T]) -> None:
        self.opened: T | None = None
        self.fault: Fault | None = None
        self._what, self._opener = what, opener
        self._retry_at_s = 0.0
        self.retry()

    def retry(self) -> T | None:
        if self.opened is None and time.monotonic() >= self._retry_at_s:
            self._retry_at_s = time.monotonic() + _RETRY_S
            try:
                self.opened, self.fault = self._opener(), None
            except InputError as error:
                self.fault = Fault("fix", str(error))
            except RunError as error:
                # The system's own error, which this one was raised from, has the number.
                cause = error.__context__
                self.fault = fault_of(self._what, cause if isinstance(cause, OSError) else error)
        return self.opened


class Devices:
    """No method raises, and a device that is missing gives nothing."""

    def __init__(self, settings: VehicleSettings) -> None:
        link = settings.link
        what = f"cannot open {link.serial}" if link.serial else f"cannot listen on {link.listen}"
        self._link = _Awaited(f"link: {what}", partial(open_transport, link))
        self._sources = [
            _Awaited(name, partial(Sources, [name])) for name in settings.sensing.sources
        ]

    def receive(self) -> list[bytes]:
        link = self._link.retry()
        return link.receive() if link else []

    def send(self, datagram: bytes) -> None:
        if self._link.opened:
            self._link.opened.send(datagram)

    def measure(self) -> list[Measurement]:
        opened = (source.retry() for source in self._sources)
        return [measurement for source in opened if source for measurement in source.poll()]

    @property
    def faults(self) -> list[Fault]:
        faults = [self._link.fault, *(source.fault for source in self._sources)]
        if self._link.opened and (problem := self._link.opened.problem):
            faults.append(Fault("wait", problem))
        if self._link.opened and (warning := self._link.opened.bursts.warning):
            faults.append(Fault("warn", warning))
        return [fault for fault in faults if fault]

    @property
    def source_problems(self) -> dict[str, str]:
        """The sources that failed after they had been opened."""
        return {
            name: problem
            for source in self._open_sources()
            for name, problem in source.problems.items()
        }

    @property
    def dropped(self) -> Counter[str]:
        unusable = sum(source.dropped for source in self._open_sources())
        link_faults = self._link.opened.faults if self._link.opened else Counter()
        return link_faults + Counter({"unusable measurement": unusable})

    def close(self) -> None:
        for each in (self._link.opened, *self._open_sources()):
            if each:
                each.close()

    def _open_sources(self) -> list[Sources]:
        return [source.opened for source in self._sources if source.opened]
