"""One record of the plain measurement format: a row of a table, or a JSON object."""

import json
import re
import unicodedata
from collections.abc import Callable, Mapping
from functools import partial

from onboard.base.addresses import as_mac, names_nobody
from onboard.sensing.measurement import LIMITS, Measurement
from onboard.sensing.readers.cells import (
    parse_number,
    parse_signal_dbm,
    parse_time_s,
    parse_with_unit,
)
from onboard.sensing.readers.columns import EXPECTED, VALUES, Column, Columns, column_name
from onboard.sensing.readers.decoder import NoSenderError, RecordError

_MISSING = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"})
_MAX_IDENTITY_CHARS = 64
_PARSERS: dict[str, Callable[[str], float | None]] = {
    "time_s": parse_time_s,
    "rssi_dbm": parse_signal_dbm,
    "range_m": partial(parse_with_unit, units=("m",)),
    "bearing_deg": partial(parse_with_unit, units=("°", "deg")),
}


def parse_json(line: str, columns: Columns) -> Measurement:
    try:
        record = json.loads(line.rstrip(","))
    except (ValueError, RecursionError):
        raise RecordError("not one whole JSON object; write one object per line") from None
    by_name = {column_name(key): value for key, value in record.items()}
    try:
        return parse_record(by_name, columns.among(by_name))
    except NoSenderError:
        raise
    except RecordError as error:
        problem = columns.problem(list(record))
        raise RecordError(f"{error} ({problem})" if problem else str(error)) from None


def parse_record(record: Mapping[str, object], columns: Mapping[str, Column]) -> Measurement:
    """`record` is keyed by column name, and `columns` says which of those holds each field."""
    raw = {field: record.get(column.name) for field, column in columns.items()}
    numbers = {
        field: _number(field, raw[field], columns[field].factor)
        for field in ("time_s", *VALUES)
        if not _is_missing(raw.get(field))
    }
    if "time_s" not in numbers:
        raise RecordError("no time_s")
    identity = _name("identity", raw.get("identity"))
    if names_nobody(identity):
        raise NoSenderError
    if len(numbers) == 1:
        raise RecordError(f"no measured value; {EXPECTED}")
    return Measurement(
        time_s=numbers["time_s"],
        identity=identity,
        rssi_dbm=numbers.get("rssi_dbm"),
        range_m=numbers.get("range_m"),
        bearing_deg=numbers.get("bearing_deg"),
        score=numbers.get("score"),
        tag=_tag(raw.get("tag")),
        packet=_packet(raw.get("packet")),
        receiver=None if _is_missing(raw.get("receiver")) else _name("receiver", raw["receiver"]),
    )


def _is_missing(raw: object) -> bool:
    is_nan = raw != raw
    return raw is None or is_nan or (isinstance(raw, str) and raw.strip().lower() in _MISSING)


def _name(field: str, raw: object) -> str:
    """A MAC address in lower case with colons. Any other id keeps its case."""
    if type(raw) not in (str, int, float) or not (text := str(raw).strip()):
        raise RecordError(f"no {field}")
    if len(text) > _MAX_IDENTITY_CHARS or not text.isprintable():
        raise RecordError(f"the {field} is at most {_MAX_IDENTITY_CHARS} printable characters")
    if "\ufffd" in text:
        raise RecordError(f"the {field} {text!r} is not UTF-8; save the file as UTF-8")
    # Spreadsheets and data frames turn the system id 7 into 7.0.
    if whole := re.fullmatch(r"(\d+)[.,]0", text):
        return whole[1]
    return as_mac(text) or unicodedata.normalize("NFC", text)


def _number(field: str, raw: object, factor: float) -> float:
    low, high = LIMITS[field]
    number = _PARSERS.get(field, parse_number)(raw) if isinstance(raw, str) else raw
    if isinstance(number, bool) or not isinstance(number, int | float):
        raise RecordError(f"{field} is {raw!r:.40}; expected a number")
    if factor != 1 and field != "time_s" and str(raw).rstrip().endswith(("m", "°", "deg")):
        raise RecordError(f"{field} is {raw!r:.40}, which names its unit; leave out the factor")
    # Nobody measures a range to a thousandth of a millimetre, so this is no decimal mark.
    if field == "range_m" and factor <= 1e-3 and re.fullmatch(r"\d{1,3}[.,]\d{3}", str(raw)):
        raise RecordError(f"range_m is {raw!r}, which is ambiguous; save it without digit groups")
    # JSON's whole numbers have no limit, and one that is too long for a float cannot be scaled.
    if not (abs(number) < 1e300 and low <= number * factor <= high):
        raise RecordError(f"{field} is {raw!r:.40}; expected {low:g} to {high:g}")
    return number * factor


def _tag(raw: object) -> str | None:
    """Other text is passed over, since a UWB log may well have a `tag` column of its own."""
    is_hash = isinstance(raw, str) and re.fullmatch(r"[0-9a-fA-F]{16}", raw)
    return str(raw).lower() if is_hash else None


def _packet(raw: object) -> int | None:
    """A whole number. As with `tag`, a column that means something else is passed over."""
    text = str(raw)
    if re.fullmatch(r"[0-9]{1,3}(?:[.,'\s][0-9]{3})+", text):
        text = re.sub("[^0-9]", "", text)
    whole = re.fullmatch(r"([0-9]{1,18})(?:[.,]0)?", text)
    return int(whole[1]) if whole else None
