"""Reads a target's positions from MAVLink or NMEA bytes."""

import math
from collections import Counter
from collections.abc import Callable

import pynmea2
from pymavlink.dialects.v20 import common as mavlink

from onboard.base.geo import ZERO
from onboard.link import frames, telemetry
from onboard.link.telemetry import UNKNOWN_ALTITUDE_M, Fix, MalformedError

_MPS_PER_KNOT = 1852 / 3600
_LONGEST_SENTENCE_BYTES = 200
# A receiver with no fix may report a place near (0, 0), which is open sea for 500 km around.
_NO_FIX_DEG = 0.1
_DECODERS: dict[int, Callable[[bytes], Fix]] = {
    frames.FOLLOW_TARGET: telemetry.decode_follow_target,
    frames.POSITION: telemetry.decode_position,
}


class MavlinkFixes:
    """Version 1 or 2, from one system and of one message: two would be on different clocks."""

    def __init__(self, system_id: int | None, dropped: Counter[str]) -> None:
        """Without `system_id`, it follows the first system that it hears."""
        self._system_id = system_id
        self._message_id: int | None = None
        self._dropped = dropped
        self._parser = mavlink.MAVLink(None)
        self._parser.robust_parsing = True

    def feed(self, chunk: bytes) -> list[Fix]:
        fixes = []
        for message in self._parser.parse_buffer(chunk) or ():
            sender, message_id = message.get_srcSystem(), message.get_msgId()
            if message_id not in _DECODERS or self._message_id not in (None, message_id):
                continue
            if self._system_id not in (None, sender):
                self._dropped["another system"] += 1
                continue
            frame = bytes(message.get_msgbuf())
            start = 10 if frame[0] == mavlink.PROTOCOL_MARKER_V2 else 6
            try:
                fix = _DECODERS[message_id](frame[start : start + frame[1]])
                if _is_a_place(fix, self._dropped):
                    fixes.append(fix)
                    self._system_id, self._message_id = sender, message_id
            except MalformedError as error:
                self._dropped[str(error)] += 1
        return fixes


class NmeaFixes:
    """RMC gives the place and the velocity, and GGA the altitude. Either alone will do."""

    def __init__(self, dropped: Counter[str]) -> None:
        self._dropped = dropped
        self._pending = b""
        self._altitude_m = UNKNOWN_ALTITUDE_M
        self._has_rmc = False

    def feed(self, chunk: bytes) -> list[Fix]:
        *lines, rest = (self._pending + chunk).split(b"\n")
        self._pending = rest[-_LONGEST_SENTENCE_BYTES:]
        fixes = []
        for line in lines:
            sentence = line[max(line.rfind(b"$"), 0) :]
            if sentence[:1] != b"$" or sentence[3:7] not in (b"RMC,", b"GGA,"):
                continue
            try:
                fixes += self._read(pynmea2.parse(sentence.decode("ascii").strip(), check=True))
            except (ValueError, TypeError, AttributeError):
                self._dropped["damaged NMEA"] += 1
        return fixes

    def _read(self, sentence: pynmea2.NMEASentence) -> list[Fix]:
        velocity = ZERO
        if not _has_fix(sentence):
            self._dropped["no GNSS fix"] += 1
            return []
        if isinstance(sentence, pynmea2.GGA):
            known = sentence.altitude is not None
            self._altitude_m = float(sentence.altitude) if known else UNKNOWN_ALTITUDE_M
            if self._has_rmc:
                return []
        else:
            self._has_rmc = True
            speed_mps = float(sentence.spd_over_grnd or 0) * _MPS_PER_KNOT
            course = math.radians(float(sentence.true_course or 0))
            velocity = (speed_mps * math.cos(course), speed_mps * math.sin(course), 0.0)
        fix = Fix(0.0, sentence.latitude, sentence.longitude, self._altitude_m, velocity)
        if not _is_a_place(fix, self._dropped):
            return []
        if not fix.is_possible():
            raise ValueError("impossible position")
        return [fix]


def _has_fix(sentence: pynmea2.NMEASentence) -> bool:
    if isinstance(sentence, pynmea2.GGA):
        return bool(sentence.is_valid)
    # NMEA 4.10 ends RMC with V for "gives no navigational status". pynmea2 takes that for no fix.
    return bool(sentence.status == "A" and sentence.data[11:12] != ["N"])


def _is_a_place(fix: Fix, dropped: Counter[str]) -> bool:
    if abs(fix.latitude_deg) < _NO_FIX_DEG and abs(fix.longitude_deg) < _NO_FIX_DEG:
        dropped["no GNSS fix"] += 1
        return False
    return True
