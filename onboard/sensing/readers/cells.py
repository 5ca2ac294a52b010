"""The cells of a line of text, and the numbers and times in them, as people spell them."""

import csv
import re
from datetime import UTC, datetime

from onboard.sensing.readers.decoder import RecordError

_GROUPED = re.compile(r"[+-]?\d{1,3}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2019": "'"})
_DATE_AND_TIME = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)[T ](\d\d?)(:\d\d:\d\d.*)")
_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d{2,4} ")
_SPREADSHEET_POWER = re.compile(r"\d(?:[.,](\d+))?E\+(\d\d)")
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)")
_DBM = re.compile(r"\s*dBm\b", re.I)
_CHAINS = re.compile(r"(?:-\d+|0)(?:, ?(?:-\d+|0))+")


def split_cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise RecordError(f"not CSV: {error}") from None
    return [cell.strip() for cell in cells]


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


def parse_time_s(text: str) -> float | None:
    """Seconds, a time of day, or a year-first date and time, in UTC unless it names a zone."""
    if clock := _TIME_OF_DAY.fullmatch(text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    if _DAY_OR_MONTH_FIRST.match(text):
        raise RecordError(f"time_s is {text!r:.40}; write the year first, as in 2026-03-04")
    if (power := _SPREADSHEET_POWER.fullmatch(text)) and len(power[1] or "") < int(power[2]):
        raise RecordError(
            f"time_s is {text!r}: a spreadsheet has rounded the times. Use the original file, "
            "or show every digit of that column before you save it"
        )
    if not (dated := _DATE_AND_TIME.fullmatch(text)):
        return parse_number(text)
    year, _, month, day, hour, rest = dated.groups()
    try:
        moment = datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}{rest}")
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def parse_with_unit(text: str, units: tuple[str, ...]) -> float | None:
    """A number, perhaps followed by one of the spellings of its unit."""
    unit = next((unit for unit in units if text.rstrip().endswith(unit)), "")
    return parse_number(text.rstrip().removesuffix(unit))


def parse_signal_dbm(text: str) -> float | None:
    """A number, perhaps with its unit, or a list of them as Wireshark and tshark print it.

    `-34,-39,-35` is the combined signal and then each receive chain's. The first is taken, as it
    is from the capture itself. Drivers write 0 for a signal that they did not measure.
    """
    text = _DBM.sub("", text).translate(_TYPOGRAPHY)
    if is_list_of_signals(text):
        return next((float(each) for each in text.split(",") if float(each)), None)
    return parse_number(text)


def is_list_of_signals(text: str) -> bool:
    return bool(_CHAINS.fullmatch(text))
