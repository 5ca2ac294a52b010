"""Live measurement sources. Polling never blocks, never raises and does bounded work."""

import socket
from urllib.parse import urlsplit

from onboard.errors import InputError, RunError
from onboard.sensing.measurement import Measurement
from onboard.sensing.settings import SensingSettings
from onboard.sensing.text import TextDecoder


class Sources:
    def __init__(self, sockets: list[socket.socket]) -> None:
        self._feeds = [(sock, TextDecoder(live=True)) for sock in sockets]

    @property
    def dropped(self) -> int:
        return sum(decoder.dropped for _, decoder in self._feeds)

    def poll(self) -> list[Measurement]:
        measurements: list[Measurement] = []
        for sock, decoder in self._feeds:
            for _ in range(512):
                try:
                    measurements += decoder.feed(sock.recv(65536))
                except OSError:
                    break
                measurements += decoder.finish()
        return measurements

    def close(self) -> None:
        for sock, _ in self._feeds:
            sock.close()


def open_sources(settings: SensingSettings) -> Sources:
    sockets = []
    for source in settings.sources:
        url = urlsplit(source)
        if url.scheme != "udp":
            raise InputError(f"{source}: expected udp://127.0.0.1:PORT")
        sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        sock.setblocking(False)
        try:
            sock.bind((url.hostname, url.port))
        except OSError as error:
            raise RunError(f"{source}: {error.strerror}") from None
        sockets.append(sock)
    return Sources(sockets)
