"""The live station's log. A failing disk raises an alarm, and never stops the station."""

import contextlib
import errno
import threading
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ground_station.assessment.record import Fact
from ground_station.logs.tlog import TlogWriter
from onboard.errors import InputError
from onboard.link.idset import NOBODY, IdSet

_SYNC_S = 0.5
# A nearly full disk takes a small write now and then, which must not clear the alarm.
_ALARM_S = 3.0


class Recorder:
    def __init__(
        self,
        path: Path,
        unix_s: float,
        fleet: IdSet,
        extension_type: int,
        operator_public: bytes | None = None,
    ) -> None:
        header = (unix_s, fleet, extension_type)
        self._open = partial(
            TlogWriter, path, *header, overwrite=False, operator_public=operator_public
        )
        self._writer: TlogWriter | None = None
        self._failure: tuple[float, str | None] | None = None
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._writer = self._open()
        except OSError as error:
            if path.exists():
                raise InputError(f"{path} exists already; give another --log") from None
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise InputError(f"{path}: cannot write the log: {error.strerror}") from None
        self._closing = threading.Event()
        # An SD card can take seconds over a sync, and the link must not wait for it.
        self._syncer = threading.Thread(target=self._keep_syncing, daemon=True)
        self._syncer.start()

    def write(self, time_s: float, unix_s: float, whole_frames: Sequence[bytes]) -> None:
        try:
            self._writer = self._writer or self._open()
            self._writer.write(unix_s, whole_frames)
        except OSError as error:
            self._failure = (time_s, error.strerror)

    def alarms(self, time_s: float) -> list[Fact]:
        if self._failure is None or time_s - self._failure[0] > _ALARM_S:
            return []
        return [
            Fact("log_failed", NOBODY, f"The log is losing frames: {self._failure[1]}", "warning")
        ]

    def _keep_syncing(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_SYNC_S)
            if self._writer:
                with contextlib.suppress(OSError):
                    self._writer.sync()

    def close(self) -> None:
        self._closing.set()
        self._syncer.join()
        if self._writer:
            with contextlib.suppress(OSError):
                self._writer.close()
