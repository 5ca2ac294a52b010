"""MAVLink 2 signing, with a replay window that a forged timestamp cannot close."""

import struct
from hashlib import sha256
from hmac import compare_digest

from onboard.base.schema import SYSTEM_IDS

KEY_BYTES = 32
SIGNATURE_BYTES = 13

_TICKS_AND_DIGEST = struct.Struct("<IH6s")
_EPOCH_UNIX_S = 1_420_070_400  # 2015-01-01, where MAVLink's signing clock starts.
_TICKS_PER_S = 100_000
_MAX_TICKS = 2**48 - 1
# Frames this recent may arrive in any order, and a sender's clock may be this far ahead.
_WINDOW_TICKS = 15 * _TICKS_PER_S
# MAVLink's own limit for the first frame of a stream.
_MAX_FIRST_AGE_TICKS = 60 * _TICKS_PER_S
# A sweep forgets a sender's frames that have left the window, and raises its floor to the newest of
# them. Each sender is swept about once a second.
_SWEEP_TICKS = _TICKS_PER_S // SYSTEM_IDS
# Enough for 250 drones at 20 Hz. Only a holder of the key can send more, and it has no need to
# replay anything, so frames beyond this are accepted without being remembered.
_MAX_REMEMBERED = 200_000
# Frames are remembered in spans of 0.66 s, so that a sweep need not look at each of them.
_SPAN_BITS = 16


def _ticks(unix_s: float) -> int:
    return min(max(int((unix_s - _EPOCH_UNIX_S) * _TICKS_PER_S), 0), _MAX_TICKS)


def _digest(key: bytes, signed_part: bytes) -> bytes:
    return sha256(key + signed_part).digest()[:6]


def is_signed_with(key: bytes, frame: bytes) -> bool:
    return compare_digest(frame[-6:], _digest(key, frame[:-6]))


class Signer:
    """Signs with a timestamp that follows the clock and never repeats."""

    def __init__(self, key: bytes) -> None:
        self._key = key
        self._last_ticks = 0

    def sign(self, frame: bytes, unix_s: float) -> bytes:
        now_ticks = _ticks(unix_s)
        # Count on from the last timestamp while it is a little ahead of the clock. If it is far
        # ahead, the clock has been set back, and peers were refusing those timestamps anyway.
        ahead = 0 <= self._last_ticks - now_ticks < _WINDOW_TICKS
        self._last_ticks = min(self._last_ticks + 1, _MAX_TICKS) if ahead else now_ticks
        signed_part = frame + b"\0" + self._last_ticks.to_bytes(6, "little")
        return signed_part + _digest(self._key, signed_part)


class Verifier:
    """Accepts each signed frame once.

    MAVLink's own rule keeps one highest timestamp per sender, so whoever holds the fleet's key
    can silence a drone by running ahead of it. Here recent frames are remembered one by one, and
    a sender's floor rises only to timestamps that every clock in the fleet has already passed.
    """

    def __init__(self, key: bytes, last_run_unix_s: float = 0.0) -> None:
        """Frames signed before the last run ended are replays."""
        self.key = key
        self._start(_ticks(last_run_unix_s))

    def _start(self, floor_ticks: int) -> None:
        self._now_ticks = floor_ticks
        self._floor_ticks = [floor_ticks] * SYSTEM_IDS
        self._lagging = [False] * SYSTEM_IDS
        self._remembered = 0
        self._recent: list[dict[int, dict[bytes, int]]] = [{} for _ in range(SYSTEM_IDS)]
        """By sender and span, each frame's digest and timestamp."""

    def set_clock(self, unix_s: float) -> None:
        now_ticks = _ticks(unix_s)
        if now_ticks < self._now_ticks - _WINDOW_TICKS:
            # GNSS has corrected a clock that ran ahead, so every floor is in the future.
            self._start(now_ticks)
        # The senders take turns, so that no one round does all the sweeping.
        turns = range(self._now_ticks // _SWEEP_TICKS, now_ticks // _SWEEP_TICKS)
        self._now_ticks = now_ticks
        for turn in turns[:SYSTEM_IDS]:
            if self._recent[turn % SYSTEM_IDS]:
                self._sweep(turn % SYSTEM_IDS)

    def replay_fault(self, frame: bytes, remember: bool = True) -> str | None:
        """Why `frame`, whose signature holds, must be dropped all the same, if it must."""
        low_ticks, high_ticks, digest = _TICKS_AND_DIGEST.unpack_from(frame, -12)
        sender, ticks, now_ticks = frame[5], high_ticks << 32 | low_ticks, self._now_ticks
        if ticks > now_ticks + _WINDOW_TICKS:
            return "future timestamp"
        span = self._recent[sender].get(ticks >> _SPAN_BITS)
        if ticks <= self._floor_ticks[sender] or (span and digest in span):
            return "replay"
        # An old frame is refused, unless its sender was already lagging. pymavlink's clock moves
        # only when it sends, so its frames fall ever further behind. The floor stops their replays.
        if now_ticks - ticks > _MAX_FIRST_AGE_TICKS and not self._lagging[sender]:
            return "replay"
        if remember and self._remembered < _MAX_REMEMBERED:
            self._recent[sender].setdefault(ticks >> _SPAN_BITS, {})[digest] = ticks
            self._lagging[sender] = now_ticks - ticks > _WINDOW_TICKS
            self._remembered += 1
        return None

    def _sweep(self, sender: int) -> None:
        first_kept, recent = (self._now_ticks - _WINDOW_TICKS) >> _SPAN_BITS, self._recent[sender]
        for number in sorted(number for number in recent if number < first_kept):
            span = recent.pop(number)
            self._floor_ticks[sender] = max(span.values())
            self._remembered -= len(span)
