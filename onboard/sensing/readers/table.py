"""CSV, as programs, spreadsheets, Wireshark and tshark write it."""

import re

from onboard.sensing.measurement import Measurement
from onboard.sensing.readers.cells import is_list_of_signals, parse_number, split_cells
from onboard.sensing.readers.columns import MAIN_FIELDS, Column, Columns, column_name, is_wireshark
from onboard.sensing.readers.decoder import NoSenderError, RecordError
from onboard.sensing.readers.plain import parse_record

_DELIMITERS = ",;\t|"
_IPV4 = re.compile(r"\d{1,3}(?:\.\d{1,3}){3}")
# Wireshark writes the transmitter of a control frame as `Name (address) (TA)`.
_CONTROL_SENDER = re.compile(r"(\S+) (?:\(\S+\) )?\(?(?:TA|BSSID)\)?")


class Table:
    """Rows, read by the newest header line."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._names: list[str] = []
        self._found: dict[str, Column] = {}
        self._delimiter = ","
        self._is_wireshark = False
        self._has_ip_sources = False
        self._line_above: list[str] = []
        self.problem: str | None = None
        """Why the first lines that looked like a table were not read."""

    @property
    def has_header(self) -> bool:
        return bool(self._names)

    def parse(self, line: str) -> Measurement | None:
        """None for a header, a title above it, or an empty row."""
        if self._may_be_header(line) and self._read_header(line):
            return None
        if not self._names or line[0] == "#":
            return None
        cells = self._with_chains_joined(split_cells(line, self._delimiter))
        if not any(cells):
            return None
        if any(cells[len(self._names) :]):
            remedy = "decimal commas need semicolons or quotes"
            raise RecordError(
                f"{len(cells)} values under {len(self._names)} columns; "
                + ("give tshark -E quote=d" if self._is_wireshark else remedy)
            )
        row = dict(zip(self._names, cells, strict=False))
        if self._is_wireshark:
            source = self._found["identity"].name
            row[source] = self._wireshark_sender(row.get(source, ""))
        return parse_record(row, self._found)

    def is_torn(self, unended_line: str) -> bool:
        """Whether a last row, which has no line end, stops before the last column."""
        return 0 < unended_line.count(self._delimiter) < len(self._names) - 1

    def _may_be_header(self, line: str) -> bool:
        """A header can come again, as when files are joined or a sensor restarts."""
        if not self._names:
            return True
        first_word = self._found["identity"].name.partition("_")[0]
        return first_word in line.lower()

    def _read_header(self, line: str) -> bool:
        delimiter = max(_DELIMITERS, key=line.count) if set(line) & set(_DELIMITERS) else " "
        titles = split_cells(line.lstrip("#"), delimiter)
        names = [column_name(title) for title in titles]
        found = self._columns.among(names)
        known = sum(field in found for field in MAIN_FIELDS)
        # One known word is no header where it could be prose, or a cell of a row.
        if not known or (known == 1 and (self._names or len(names) == 1 or delimiter == " ")):
            if not self._names and delimiter != " ":
                self._note_unknown_table(titles)
            return False
        if problem := self._columns.problem(titles):
            raise RecordError(problem)
        for field, column in found.items():
            if field in MAIN_FIELDS and names.count(column.name) > 1:
                raise RecordError(f"the column {column.name} appears twice")
        self._names, self._found, self._delimiter = names, found, delimiter
        self._is_wireshark = is_wireshark(names)
        return True

    def _note_unknown_table(self, cells: list[str]) -> None:
        """Two lines of one width, the second with a number, are a table that we cannot read."""
        above, self._line_above = self._line_above, cells
        if self.problem or len(above) != len(cells) or not _has_number(cells):
            return
        if _has_number(above):
            self.problem = (
                "the rows have no header; add a line that names the columns, "
                "such as time_s,identity,rssi_dbm (tshark needs -E header=y)"
            )
        else:
            self.problem = self._columns.problem(above)

    def _with_chains_joined(self, cells: list[str]) -> list[str]:
        """Unless told to quote, tshark spills the signals of a radio's chains into extra cells."""
        extra = len(cells) - len(self._names)
        if extra <= 0 or "rssi_dbm" not in self._found:
            return cells
        first = self._names.index(self._found["rssi_dbm"].name)
        # In other files, the extra cell could be half of a later number with a decimal comma.
        if not self._is_wireshark and first != len(self._names) - 1:
            return cells
        end = first + extra + 1
        chains = ",".join(cells[first:end])
        return [*cells[:first], chains, *cells[end:]] if is_list_of_signals(chains) else cells

    def _wireshark_sender(self, source: str) -> str:
        """`Source` shows a radio's IP address on its data, and its MAC address on its beacons.

        Nothing in the export links the two, and both together would look like a ghost and its
        spawner. So once there are IP addresses, only they count.
        """
        if not source:
            raise NoSenderError
        if _IPV4.fullmatch(source):
            self._has_ip_sources = True
        elif self._has_ip_sources:
            raise RecordError(
                f"the source {source!r:.40} may be a radio that also appears by its IP address; "
                "add the column wlan.ta to the export"
            )
        control = _CONTROL_SENDER.fullmatch(source)
        return control[1] if control else source


def _has_number(cells: list[str]) -> bool:
    return any(parse_number(cell) is not None for cell in cells)
