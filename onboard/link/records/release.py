"""Which release a drone runs. It goes out with the readiness record, so only before a flight."""

import re

from onboard.link.extension import Kind, record
from onboard.link.telemetry import MalformedError


def encode_release(version: str) -> bytes:
    return record(Kind.RELEASE, bytes([len(version)]) + version.encode("ascii"))


def decode_release(body: bytes) -> str:
    text = body[1 : 1 + body[0]] if body else b""
    if not re.fullmatch(rb"\d[\w.+-]{0,31}", text):
        raise MalformedError("malformed extension")
    return text.decode("ascii")
