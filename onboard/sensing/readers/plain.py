"""The plain measurement format: CSV or JSON Lines, as programs and spreadsheets write them."""

import csv
import json
import re
from collections.abc import Mapping
from functools import lru_cache

from onboard.base.addresses import as_mac
from onboard.sensing.measurement import LIMITS, Measurement
from onboard.sensing.readers.decoder import RecordError

_VALUES = ("rssi_dbm", "range_m", "bearing_deg", "score")
_COLUMNS = ("time_s", "identity", *_VALUES)
_EXPECTED = f"expected time_s, identity and any of {', '.join(_VALUES)}"
_DELIMITERS = ",;\t|"
_MISSING = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"})
_MAX_IDENTITY_CHARS = 64
_GROUPED = re.compile(r"[+-]?\d{1,3}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2019": "'"})


class Table:
    """CSV rows, read by the newest header line."""

    def __init__(self) -> None:
        self._names: list[str] = []
        self._delimiter = ","

    @property
    def has_header(self) -> bool:
        return bool(self._names)

    def parse(self, line: str) -> Measurement | None:
        """None for a header, a title above it, or an empty row."""
        may_be_header = not self._names or "identity" in line.lower()
        if (may_be_header and self._read_header(line)) or not self._names or line[0] == "#":
            return None
        cells = split_cells(line, self._delimiter)
        if not any(cells):
            return None
        if any(cells[len(self._names) :]):
            raise RecordError(
                f"{len(cells)} values under {len(self._names)} columns; "
                "decimal commas need semicolons or quotes"
            )
        return _measurement(dict(zip(self._names, cells, strict=False)))

    def is_torn(self, unended_line: str) -> bool:
        """Whether a last row, which has no line end, stops before the last column."""
        return 0 < unended_line.count(self._delimiter) < len(self._names) - 1

    def _read_header(self, line: str) -> bool:
        delimiter = max(_DELIMITERS, key=line.count) if set(line) & set(_DELIMITERS) else " "
        names = [_column_name(cell) for cell in split_cells(line.lstrip("#"), delimiter)]
        known = [name for name in names if name in _COLUMNS]
        if not known or (len(known) == 1 and (self._names or len(names) == 1 or delimiter == " ")):
            return False
        if not {"time_s", "identity"} < set(known):
            raise RecordError(f"the columns are {', '.join(names):.120}; {_EXPECTED}")
        if len(known) != len(set(known)):
            raise RecordError(f"the column {max(known, key=known.count)} appears twice")
        self._names, self._delimiter = names, delimiter
        return True


def split_cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise RecordError(f"not CSV: {error}") from None
    return [cell.strip() for cell in cells]


def parse_json(line: str) -> Measurement:
    try:
        record = json.loads(line.rstrip(","))
    except (ValueError, RecursionError):
        raise RecordError("not one whole JSON object; write one object per line") from None
    return _measurement({_column_name(key): value for key, value in record.items()})


@lru_cache(maxsize=64)
def _column_name(text: str) -> str:
    """`Time (s)` and `RSSI-dBm` are `time_s` and `rssi_dbm`."""
    return "_".join(re.findall("[a-z0-9]+", text.lower()))


def _measurement(record: Mapping[str, object]) -> Measurement:
    time_s = _value(record, "time_s")
    if time_s is None:
        raise RecordError(f"no time_s; {_EXPECTED}")
    rssi_dbm, range_m, bearing_deg, score = values = [_value(record, name) for name in _VALUES]
    identity = parse_identity(record.get("identity"))
    if values.count(None) == len(values):
        raise RecordError(f"no measured value; {_EXPECTED}")
    return Measurement(time_s, identity, rssi_dbm, range_m, bearing_deg, score)


def parse_identity(value: object) -> str:
    """A MAC address in lower case with colons. Any other id is kept as written."""
    if type(value) not in (str, int, float) or not (text := str(value).strip()):
        raise RecordError(f"no identity; {_EXPECTED}")
    if len(text) > _MAX_IDENTITY_CHARS or not text.isprintable():
        raise RecordError(f"an identity is at most {_MAX_IDENTITY_CHARS} printable characters")
    if "\ufffd" in text:
        raise RecordError(f"the identity {text!r} is not UTF-8; save the file as UTF-8")
    # Spreadsheets and data frames turn the system id 7 into 7.0.
    if whole := re.fullmatch(r"(\d+)[.,]0", text):
        return whole[1]
    return as_mac(text) or text


def _value(record: Mapping[str, object], name: str) -> float | None:
    raw = record.get(name)
    if raw is None or raw != raw or (isinstance(raw, str) and raw.strip().lower() in _MISSING):
        return None
    low, high = LIMITS[name]
    number = parse_number(raw) if isinstance(raw, str) else raw
    if isinstance(number, bool) or not isinstance(number, int | float):
        raise RecordError(f"{name} is {raw!r:.40}; expected a number")
    if not low <= number <= high:
        raise RecordError(f"{name} is {raw!r:.40}; expected {low:g} to {high:g}")
    return float(number)


def parse_number(text: str) -> float | None:
    """A lone comma or point is the decimal mark. Digit groups count only where unambiguous."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        text = text.translate(_TYPOGRAPHY).strip()
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped[1] in " '" or text.count(",") + text.count(".") > 1):
        text = text.replace(grouped[1], "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None
