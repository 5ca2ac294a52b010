"""Sets of system ids as people write them, and as masks for counting."""

import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import groupby

import numpy as np

from onboard.base.schema import SYSTEM_IDS
from onboard.errors import InputError
from onboard.graph.connectivity import Mask
from onboard.link.idset import IdSet

_RANGE = re.compile(r"(\d{1,3})(?:[-–](\d{1,3}))?", re.ASCII)


def parse_ids(text: str, option: str) -> IdSet:
    """The drones in a list such as `1-6,9`. Id 255 is the station's."""
    ids: set[int] = set()
    for part in re.split(r"[,;\s]+", re.sub(r"\s*([-–])\s*", r"\1", text).strip(",; \t\r\n")):
        match = _RANGE.fullmatch(part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last <= 254:
            raise InputError(f"{option}: expected ids from 1 to 254, such as 1-6,9, got {part!r}")
        ids.update(range(first, last + 1))
    return frozenset(ids)


def format_ids(ids: Iterable[int], most: int = SYSTEM_IDS) -> str:
    """`1–6, 9`, cut short after `most` runs."""
    runs = []
    for _, pairs in groupby(enumerate(sorted(ids)), lambda pair: pair[1] - pair[0]):
        run = [str(identity) for _, identity in pairs]
        runs += run if len(run) < 3 else [f"{run[0]}–{run[-1]}"]
    return ", ".join(runs[:most]) + (", …" if len(runs) > most else "")


def name_drones(ids: IdSet) -> str:
    return f"{'Drone' if len(ids) == 1 else 'Drones'} {format_ids(ids, 8)}"


def counted(count: int, one: str, many: str | None = None) -> str:
    return f"{count} {one if count == 1 else many or one + 's'}"


def minutes(time_s: float) -> str:
    """As the page's clock shows it."""
    return "{}:{:02}".format(*divmod(int(time_s), 60))


@lru_cache(1024)
def mask_of(ids: IdSet) -> Mask:
    mask = np.zeros(SYSTEM_IDS, np.bool_)
    mask[list(ids)] = True
    mask.flags.writeable = False
    return mask


def ids_of(mask: Mask) -> IdSet:
    return frozenset(np.flatnonzero(mask).tolist())
