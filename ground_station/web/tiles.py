"""The map's imagery: an MBTiles file that the station serves, or an address that the user gave."""

import re
import sqlite3
import threading
from html.parser import HTMLParser
from pathlib import Path
from typing import Any, NamedTuple

from ground_station.state import Json
from onboard.errors import InputError

_DEEPEST_ZOOM = 24
# The deepest level that most public servers have. The page enlarges it from there on.
_ADDRESS_ZOOM = 19
_LARGEST_TILE_BYTES = 4 << 20
# `tiles` may be a view, and so any query at all. This many steps take about a second.
_MOST_QUERY_STEPS = 50_000_000
_LONGEST_CREDIT = 200
_IMAGE_TYPES = {
    rb"\x89PNG\r\n\x1a\n": "image/png",
    rb"\xff\xd8\xff": "image/jpeg",
    rb"RIFF....WEBP": "image/webp",
}
_ORIGIN = re.compile(r"https?://[a-z0-9.-]+(:\d{1,5})?(?=/)", re.ASCII | re.IGNORECASE)
_EXAMPLE = "such as https://tiles.example.org/{z}/{x}/{y}.png"


class Tile(NamedTuple):
    image: bytes
    content_type: str


def _as_tile(data: object) -> Tile | None:
    """The bytes decide the type, so that a file cannot make the station serve a page or script."""
    if isinstance(data, bytes):
        for start, content_type in _IMAGE_TYPES.items():
            if re.match(start, data, re.DOTALL):
                return Tile(data, content_type)
    return None


class TileFile:
    origin = None

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise InputError(f"--tiles: {path}: no such file; expected .mbtiles, or an address")
        self._lock = threading.Lock()
        try:
            self._database = sqlite3.connect(
                f"{path.resolve().as_uri()}?mode=ro", uri=True, check_same_thread=False
            )
        except sqlite3.Error as error:
            raise InputError(f"--tiles: {path}: {error}") from None
        self._database.text_factory = lambda raw: raw.decode(errors="replace")
        self._database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, _LARGEST_TILE_BYTES)
        try:
            self._zooms = self._survey()
        except (sqlite3.Error, ValueError) as error:
            self.close()
            raise InputError(f"--tiles: {path}: not a usable MBTiles file: {error}") from None
        self._credit = self._read_credit()

    def _first(self, query: str, *values: int) -> Any:
        with self._lock:
            self._database.set_progress_handler(lambda: 1, _MOST_QUERY_STEPS)
            cursor = self._database.execute(query, values)
            row = cursor.fetchone()
            cursor.close()
        return row[0] if row else None

    def _survey(self) -> tuple[int, int]:
        """The shallowest and the deepest zoom level."""
        sample = self._first("SELECT tile_data FROM tiles LIMIT 1")
        if sample is None:
            raise ValueError("it holds no tiles")
        if _as_tile(sample) is None:
            raise ValueError("its tiles are not PNG, JPEG or WebP; vector tiles cannot be drawn")
        least = self._first("SELECT MIN(zoom_level) FROM tiles")
        most = self._first("SELECT MAX(zoom_level) FROM tiles")
        if not all(zoom in range(_DEEPEST_ZOOM + 1) for zoom in (least, most)):
            raise ValueError(f"expected zoom levels from 0 to {_DEEPEST_ZOOM}")
        return least, most

    def _read_credit(self) -> str:
        try:
            markup = self._first("SELECT value FROM metadata WHERE name = 'attribution'")
        except sqlite3.Error:
            return ""
        return _words_of(markup)[:_LONGEST_CREDIT] if isinstance(markup, str) else ""

    def tile(self, zoom: int, column: int, row: int) -> Tile | None:
        """`row` counts from the north, as on the web. The file counts from the south."""
        if zoom > _DEEPEST_ZOOM:
            return None
        query = "SELECT tile_data FROM tiles WHERE zoom_level=? AND tile_column=? AND tile_row=?"
        try:
            return _as_tile(self._first(f"{query} LIMIT 1", zoom, column, 2**zoom - 1 - row))
        except sqlite3.Error:
            return None

    def describe(self) -> Json:
        return {"url": "tiles/{z}/{x}/{y}", "zooms": self._zooms, "credit": self._credit}

    def close(self) -> None:
        with self._lock:
            self._database.close()


def _words_of(markup: str) -> str:
    """A credit is usually written as HTML. The page shows only its words."""
    words: list[str] = []

    class Collector(HTMLParser):
        def handle_data(self, data: str) -> None:
            words.append(data)

    collector = Collector()
    try:
        collector.feed(markup[: 20 * _LONGEST_CREDIT])
        collector.close()
    except AssertionError:  # How the parser refuses a broken declaration.
        return markup
    return " ".join("".join(words).split())


class TileAddress:
    """The browser asks this server itself, so that slow tiles never queue ahead of a command."""

    def __init__(self, address: str) -> None:
        # `{s}` stands for any of a server's mirrors, and a browser's address bar escapes braces.
        self._url = re.sub("%7[Bb](.*?)%7[Dd]", r"{\1}", address).replace("{s}", "a")
        origin = _ORIGIN.match(self._url)
        if origin is None:
            raise InputError(f"--tiles: expected an http or https address, {_EXAMPLE}")
        self.origin = origin[0]
        fields = set(re.findall(r"\{(.*?)\}", self._url)) - {"r"}
        if fields not in ({"z", "x", "y"}, {"z", "x", "-y"}):
            found = ", ".join(f"{{{name}}}" for name in sorted(fields)) or "none"
            raise InputError(f"--tiles: expected {{z}}, {{x}} and {{y}}, {_EXAMPLE}; found {found}")

    def tile(self, zoom: int, column: int, row: int) -> None:
        return None

    def describe(self) -> Json:
        host = self.origin.partition("//")[2]
        return {"url": self._url, "zooms": (0, _ADDRESS_ZOOM), "credit": f"Imagery: {host}"}

    def close(self) -> None:
        pass


Tiles = TileFile | TileAddress


def open_tiles(given: str) -> Tiles:
    return TileAddress(given.strip()) if "://" in given else TileFile(Path(given))
