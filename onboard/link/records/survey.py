"""The SWEEP record, in which drones share out a survey, and the PHOTO record."""

import struct
from collections.abc import Iterable
from typing import NamedTuple

from onboard.link.extension import Kind, fields, record
from onboard.link.idset import NOBODY, IdSet, decode_ids, encode_ids
from onboard.link.telemetry import MalformedError
from onboard.route.abreast import MOST_SWEEPS, Sweep

# The route's name; the vote's number; flags. Three sets follow: crew, lanes left, lanes flown.
_SWEEP = struct.Struct("<IBB")
_READY, _DECIDED = 1, 2
# Number; Unix time in ms; latitude and longitude; altitude in mm; heading in cdeg; lane.
_PHOTO = struct.Struct("<IQiiiHB")
_NO_HEADING = 65535


class SweepReport(NamedTuple):
    route: int
    """The stamp of the command that ordered it, modulo 2³². 0 for the vehicle file's own."""
    vote: int
    """From 0."""
    sweep: Sweep
    decided: bool
    """Otherwise `sweep` is how the sender would vote now."""
    ready: bool = False
    """The sender can take a lane."""
    flown: IdSet = NOBODY
    """The lanes that it has finished since the vote before."""


def encode_sweep(report: SweepReport) -> bytes:
    head = _SWEEP.pack(report.route, report.vote, _READY * report.ready | _DECIDED * report.decided)
    return record(Kind.SWEEP, head + b"".join(map(encode_ids, (*report.sweep, report.flown))))


def decode_sweep(body: bytes) -> SweepReport:
    route, vote, flags = fields(_SWEEP, body)
    if vote > MOST_SWEEPS:
        raise MalformedError("malformed extension")
    crew, end = decode_ids(body, _SWEEP.size)
    lanes, end = decode_ids(body, end)
    flown, _ = decode_ids(body, end)
    decided, ready = bool(flags & _DECIDED), bool(flags & _READY)
    return SweepReport(route, vote, Sweep(crew, lanes), decided, ready, flown)


class Photo(NamedTuple):
    number: int
    """PX4's count of triggers since it booted, from 0."""
    unix_s: float
    latitude_deg: float
    longitude_deg: float
    altitude_m: float
    heading_deg: float | None
    lane: int = 0
    """0 if it was taken on none."""


def encode_photos(photos: Iterable[Photo]) -> bytes:
    body = b"".join(
        _PHOTO.pack(
            photo.number % 2**32,
            max(round(photo.unix_s * 1e3), 0),
            round(photo.latitude_deg * 1e7),
            round(photo.longitude_deg * 1e7),
            round(photo.altitude_m * 1e3),
            _NO_HEADING if photo.heading_deg is None else round(photo.heading_deg * 100) % 36000,
            photo.lane,
        )
        for photo in photos
    )
    return record(Kind.PHOTO, bytes([len(body) // _PHOTO.size]) + body)


def decode_photos(body: bytes) -> list[Photo]:
    photos = []
    for index in range(body[0] if body else 0):
        values = fields(_PHOTO, body[1 + index * _PHOTO.size :])
        number, unix_ms, latitude, longitude, altitude_mm, heading, lane = values
        if abs(latitude) > 90e7 or abs(longitude) > 180e7 or unix_ms > 2**43:
            raise MalformedError("malformed extension")
        heading_deg = None if heading >= 36000 else heading / 100
        place = latitude / 1e7, longitude / 1e7, altitude_mm / 1e3
        photos.append(Photo(number, unix_ms / 1e3, *place, heading_deg, lane))
    return photos
