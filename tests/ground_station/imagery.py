"""Made-up map tiles."""

import math
import sqlite3
import struct
import zlib
from contextlib import closing


def png(red, green, blue):
    def chunk(body):
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    header = b"IHDR" + struct.pack(">IIBBBBB", 1, 1, 8, 2, 0, 0, 0)
    pixels = b"IDAT" + zlib.compress(bytes([0, red, green, blue]))
    return b"\x89PNG\r\n\x1a\n" + b"".join(map(chunk, (header, pixels, b"IEND")))


def tile_at(zoom, latitude_deg, longitude_deg):
    """The column, and the row counted from the south."""
    north = math.asinh(math.tan(math.radians(latitude_deg))) / math.tau
    return int((longitude_deg / 360 + 0.5) * 2**zoom), int((north + 0.5) * 2**zoom)


def mbtiles(path, tiles, **metadata):
    """`tiles` maps zoom, column and row to bytes."""
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE metadata (name, value)")
        database.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        database.executemany("INSERT INTO metadata VALUES (?, ?)", metadata.items())
        rows = [(*place, data) for place, data in tiles.items()]
        database.executemany("INSERT INTO tiles VALUES (?, ?, ?, ?)", rows)
    return path
