"""Runs a source and its server until told to stop."""

import asyncio
import contextlib
import secrets
import socket
from collections.abc import Callable

from aiohttp import web

from ground_station.lateness import StationClock
from ground_station.source import Source
from ground_station.web.access import Access, check_port, published
from ground_station.web.server import Scenery, make_app
from onboard.errors import InputError, RunError
from onboard.host.interrupts import deferred_interrupts

_POLL_S = 0.02
# Each turn of the event loop moves a request one stage on, so a busy source leaves it a few.
_BUSY_POLL_S = 0.002
_SHUTDOWN_S = 0.5
# A connection that finds the backlog full is retried later, and would then look new.
_BACKLOG = 4096


class Service:
    def __init__(self, host: str, port: int, scenery: Scenery) -> None:
        """Takes the port at once, so that a clash is found before anything else is opened.

        Until `close`, Ctrl-C and SIGTERM only tell `run` to end.
        """
        try:
            family, *_, address = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)[0]
        except (OSError, UnicodeError):
            raise InputError(f"--host: cannot find {host!r}") from None
        try:
            self._socket = socket.create_server((str(address[0]), check_port(port)), family=family)
        except OSError as error:
            cause = str(error.strerror).partition(" (")[0]
            raise RunError(f"cannot serve on {host}:{port}: {cause}; try another --port") from None
        self._host, self._scenery = host, scenery
        self.port: int = self._socket.getsockname()[1]
        shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        shown = f"[{shown}]" if ":" in shown else shown
        self.access = Access(f"http://{shown}:{self.port}/", secrets.token_urlsafe(18))
        self._opened = contextlib.ExitStack()
        self._opened.enter_context(self._socket)
        self._interrupts = self._opened.enter_context(deferred_interrupts())

    def run(
        self,
        source: Source,
        announce: Callable[[], object],
        keep_going: Callable[[], bool],
    ) -> None:
        """Serve until Ctrl-C or SIGTERM, or until `keep_going`, asked after each poll, says no.

        `announce` is called once the page and `crowdvet command` can be used.
        """
        commands = source.station is not None and source.station.commander is not None
        with published(self.access, self.port) if commands else contextlib.nullcontext():
            asyncio.run(self._serve(source, announce, keep_going))

    async def _serve(
        self, source: Source, announce: Callable[[], object], keep_going: Callable[[], bool]
    ) -> None:
        clock = StationClock()
        app = make_app(source, self.access.token, self._host, self._scenery, clock)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=_SHUTDOWN_S)
        await runner.setup()
        try:
            source.poll(0.0)
            await web.SockSite(runner, self._socket, backlog=_BACKLOG).start()
            announce()
            while not self._interrupts.received and keep_going():
                busy = source.poll(clock.poll())
                await asyncio.sleep(_BUSY_POLL_S if busy else _POLL_S)
        finally:
            await runner.cleanup()

    def close(self) -> None:
        self._opened.close()
