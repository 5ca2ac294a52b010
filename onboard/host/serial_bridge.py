"""Carries MAVSDK's bytes over a serial port, and opens the port again when it comes back.

MAVSDK's own serial connection spins on an empty port, which takes a whole core, and it never
reopens a USB port that vanished while PX4 rebooted.
"""

import contextlib
import os
import select
import threading
from collections.abc import Callable

import serial

from onboard.host.devices import Fault, fault_of

_REOPEN_S = 0.5
_IDLE_WAKE_S = 0.2
# A UART hands over a few bytes at a time. Letting them gather saves thousands of calls a second.
_GATHER_S = 0.008
_READ_BYTES = 4096
# Some 25 setpoints. Any more would reach PX4 too late to be true.
_MAX_BACKLOG_BYTES = 1536


class SerialBridge:
    def __init__(self, device: str, baud: int, deliver: Callable[[bytes], None]) -> None:
        """`deliver` is called from the bridge's own thread."""
        self.fault: Fault | None = None
        self._device, self._baud, self._deliver = device, baud, deliver
        self._port: serial.Serial | None = None
        self._lock = threading.Lock()
        """Keeps a write from using a descriptor that has just been closed."""
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="autopilot port", daemon=True)
        self._thread.start()

    def write(self, data: bytes) -> None:
        """Never blocks. What the port cannot take at once is lost, as on a noisy cable."""
        with self._lock, contextlib.suppress(OSError):
            if self._port and self._port.out_waiting < _MAX_BACKLOG_BYTES:
                # pyserial's own write spins while the port's buffer is full.
                os.write(self._port.fileno(), data)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _work(self) -> None:
        while not self._closing.is_set():
            try:
                port = serial.Serial(self._device, self._baud, timeout=0, exclusive=True)
            except (OSError, ValueError) as error:
                self.fault = fault_of(f"autopilot.url: cannot open {self._device}", error)
            else:
                self._carry(port)
            self._closing.wait(_REOPEN_S)

    def _carry(self, port: serial.Serial) -> None:
        self._port, self.fault = port, None
        try:
            while not self._closing.wait(_GATHER_S):
                if select.select([port], [], [], _IDLE_WAKE_S)[0]:
                    # pyserial raises when a port that was ready gives nothing: it is unplugged.
                    self._deliver(port.read(_READ_BYTES))
        except OSError:
            self.fault = Fault("wait", f"autopilot.url: {self._device} was unplugged")
        finally:
            # While it is held open, Linux gives the returning device another name.
            with self._lock, contextlib.suppress(OSError):
                self._port = None
                port.close()
