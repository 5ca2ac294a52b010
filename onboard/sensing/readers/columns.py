"""Decides which column of a table, or key of a JSON object, holds each field of a measurement."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from onboard.errors import InputError

VALUES = ("rssi_dbm", "range_m", "bearing_deg", "score")
MAIN_FIELDS = ("time_s", "identity", *VALUES)
FIELDS = (*MAIN_FIELDS, "receiver", "tag", "packet")
EXPECTED = f"expected time_s, identity and any of {', '.join(VALUES)}"

# Wireshark's column titles and tshark's field names, the best first. A signal belongs to the
# transmitter, which is not the source if the frame was relayed.
_WIRESHARK = {
    "time_s": (
        *("frame_time_epoch", "frame_time_relative", "epoch_time", "epoch_arrival_time"),
        *("time", "ws_col_time", "frame_time"),
    ),
    "identity": ("wlan_ta", "transmitter_address", "wlan_sa", "source", "ws_col_source"),
    "rssi_dbm": (
        *("radiotap_dbm_antsignal", "antenna_signal", "wlan_radio_signal_dbm"),
        *("signal_strength_dbm", "rssi", "signal"),
    ),
}
_TSHARK_FIELD = re.compile(r"(?:frame|wlan|radiotap|ws_col)_.+")


class Column(NamedTuple):
    name: str
    factor: float = 1.0
    """Turns the column's unit into the field's."""


@lru_cache(maxsize=256)
def column_name(title: str) -> str:
    """`Time (s)` and `RSSI-dBm` are `time_s` and `rssi_dbm`."""
    return "_".join(re.findall(r"[^\W_]+", title.lower()))


def parse_columns(options: Iterable[str]) -> dict[str, str]:
    """`Recording`'s `columns`, from options such as `time_s=timestamp,range_m=mm*0.001`."""
    columns = {}
    for pair in (pair for option in options for pair in option.split(",") if pair.strip()):
        field, equals, title = (part.strip() for part in pair.partition("="))
        if not equals:
            raise InputError(f"--columns {pair}: expected FIELD=TITLE, such as range_m=distance")
        columns[field] = title
    return columns


class Columns:
    """The user's own titles, with the standard ones for every other field."""

    def __init__(self, titles: Mapping[str, str] | None = None) -> None:
        self._own = {field: _column(field, title) for field, title in (titles or {}).items()}

    def among(self, names: Collection[str]) -> dict[str, Column]:
        """The column of each field that a header with these names has."""
        is_export = is_wireshark(names)
        found = {}
        for field in FIELDS:
            usual = (field, *_WIRESHARK.get(field, ())) if is_export else (field,)
            choices = [self._own[field]] if field in self._own else map(Column, usual)
            if column := next((choice for choice in choices if choice.name in names), None):
                found[field] = column
        return found

    def problem(self, titles: Collection[str]) -> str | None:
        """Why a header with these titles will not do, and what to do about it."""
        names = [column_name(title) for title in titles]
        found, listed = self.among(names), f"the columns are {', '.join(titles):.200}"
        if absent := [field for field in self._own if field not in found]:
            return f"{listed}; there is no {self._own[absent[0]].name} to read {absent[0]} from"
        has_value = any(field in found for field in VALUES)
        if "time_s" in found and "identity" in found and has_value:
            return None
        if is_wireshark(names):
            return (
                f"{listed}; export frame.time_epoch, wlan.ta and radiotap.dbm_antsignal "
                "from Wireshark or tshark, or give the capture itself"
            )
        return f"{listed}; {EXPECTED}. Name yours with --columns time_s=TITLE,identity=TITLE,..."


def is_wireshark(names: Collection[str]) -> bool:
    """Whether a header is an export's. Only there do `Time` and `Source` have known meanings."""
    if "time_s" in names and "identity" in names:
        return False
    return (
        "signal_strength_dbm" in names
        or all(name in names for name in ("no", "time", "source"))
        or any(_TSHARK_FIELD.fullmatch(name) for name in names)
    )


def _column(field: str, text: str) -> Column:
    where = f"--columns {field}={text}"
    if field not in FIELDS:
        raise InputError(f"{where}: expected one of {', '.join(FIELDS)} before the =")
    title, times, number = text.partition("*")
    try:
        factor = float(number) if times else 1.0
    except ValueError:
        factor = math.nan
    if not column_name(title) or not math.isfinite(factor) or not factor:
        raise InputError(f"{where}: expected a column's title, or one with a factor: mm*0.001")
    if times and field not in ("time_s", *VALUES):
        raise InputError(f"{where}: only a time or a measured value takes a factor")
    return Column(column_name(title), factor)
