"""Asks the radio service to vary the transmit power, which this process may not change itself."""

import contextlib
import os
from pathlib import Path


class DrillFlag:
    """A file in the service's folder under /run. That is in memory, so it never blocks a round."""

    def __init__(self) -> None:
        folder = os.environ.get("RUNTIME_DIRECTORY")
        self._path = Path(folder, "drill") if folder else None
        self._is_set: bool | None = None
        """Not known at first: a process that died in a drill has left the file."""

    def set(self, wanted: bool) -> None:
        if self._path and wanted != self._is_set:
            self._is_set = wanted
            with contextlib.suppress(OSError):
                if wanted:
                    self._path.touch()
                else:
                    self._path.unlink()
