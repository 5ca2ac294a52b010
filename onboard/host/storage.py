"""Writes the flight log and what the next run needs from a thread, so that no disk can stall us."""

import contextlib
import logging
import os
import queue
import threading
import time
import zlib
from pathlib import Path
from typing import BinaryIO

from onboard.agent import Inputs, Memory, Outputs
from onboard.host import flight_log, identity
from onboard.settings import VehicleSettings

_log = logging.getLogger(__name__)

_QUEUED_ROUNDS = 400
_FLUSH_S = 1.0
_CLOSE_WAIT_S = 5.0
_GZIP = 16 + zlib.MAX_WBITS
# Room for what the compressor still holds when the log is closed.
_TAIL_BYTES = 100_000


def _clock_path(folder: Path, system_id: int) -> Path:
    return folder / f"clock-{system_id}"


def last_run_unix_s(settings: VehicleSettings) -> float:
    """When this drone last ran, or 0 if that is not known."""
    if settings.storage.folder:
        with contextlib.suppress(OSError, ValueError):
            return float(int(_clock_path(settings.storage.folder, settings.system_id).read_text()))
    return 0.0


class Storage:
    """A replay needs every round from the first, so after any gap the log simply ends."""

    def __init__(self, folder: Path, header: flight_log.Header) -> None:
        self._folder = folder
        self._header = header
        self._queue: queue.Queue[tuple[Inputs, Outputs] | None] = queue.Queue()
        self._unbroken = True
        self._memory: Memory | None = None
        self._file: BinaryIO | None = None
        self._compressor = zlib.compressobj(1, wbits=_GZIP)
        self._room_bytes = header.settings.storage.log_mb * 1e6 - _TAIL_BYTES
        self._thread = threading.Thread(target=self._work, name="storage", daemon=True)
        self._thread.start()

    def record(self, inputs: Inputs, outputs: Outputs) -> None:
        if self._queue.qsize() < _QUEUED_ROUNDS:
            # The surroundings are not logged, and would keep every track alive in the queue.
            self._queue.put((inputs, outputs._replace(around=None)))
        elif self._unbroken:
            self._unbroken = False
            _log.warning("the disk is too slow, so the flight log ends here")

    def remember(self, memory: Memory) -> None:
        """The newest is saved with the clock."""
        self._memory = memory

    def close(self) -> None:
        self._queue.put(None)
        self._thread.join(_CLOSE_WAIT_S)

    def _work(self) -> None:
        try:
            self._open()
        except OSError as error:
            _log.warning("flying without a log: %s: %s", self._folder, error.strerror)
        flushed_s = unix_s = 0.0
        while item := self._queue.get():
            unix_s = item[0].unix_s
            flush = unix_s - flushed_s >= _FLUSH_S or unix_s < flushed_s
            if self._file and self._unbroken:
                self._append(flight_log.round_line(*item), zlib.Z_SYNC_FLUSH if flush else None)
            if flush:
                flushed_s = unix_s
                self._save_state(unix_s)
        self._append(b"", zlib.Z_FINISH)
        if unix_s:
            self._save_state(unix_s)

    def _open(self) -> None:
        settings = self._header.settings
        self._folder.mkdir(parents=True, exist_ok=True)
        # Numbered, because a computer without a clock gives every flight the same date.
        pattern = f"flight-{settings.system_id}-{'[0-9]' * 6}-*{flight_log.SUFFIX}"
        earlier = sorted(self._folder.glob(pattern))
        number = int(earlier[-1].name.split("-")[2]) + 1 if earlier else 1
        spare_bytes = (settings.storage.total_mb - settings.storage.log_mb) * 1e6
        for path in reversed(earlier):
            spare_bytes -= path.stat().st_size
            if spare_bytes < 0:
                _log.info("removing %s to stay under storage.total_mb", path)
                path.unlink()
        date = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        path = self._folder / f"flight-{settings.system_id}-{number:06}-{date}{flight_log.SUFFIX}"
        self._file = path.open("xb")
        _log.info("logging to %s", path)
        self._append(flight_log.header_line(self._header), zlib.Z_SYNC_FLUSH)

    def _append(self, line: bytes, flush: int | None) -> None:
        if self._file is None:
            return
        if line and len(line) > self._room_bytes:
            _log.warning("the flight log has reached storage.log_mb, and ends here")
            line, flush = b"", zlib.Z_FINISH
        try:
            data = self._compressor.compress(line)
            data += self._compressor.flush(flush) if flush else b""
            self._room_bytes -= self._file.write(data)
            if flush:
                self._file.flush()
                os.fsync(self._file)
        except OSError as error:
            _log.warning("the flight log ends here: %s", error.strerror)
            flush = zlib.Z_FINISH
        if flush == zlib.Z_FINISH:
            with contextlib.suppress(OSError):
                self._file.close()
            self._file = None

    def _save_state(self, unix_s: float) -> None:
        path = _clock_path(self._folder, self._header.settings.system_id)
        with contextlib.suppress(OSError):
            # Replaced whole, so that a full disk or a power cut leaves the previous value.
            draft = path.with_suffix(".new")
            draft.write_text(f"{int(unix_s)}\n")
            draft.replace(path)
            if self._memory:
                identity.save_memory(self._folder, self._header.settings.system_id, self._memory)
