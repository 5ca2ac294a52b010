import gzip
import sqlite3
from contextlib import closing
from http.client import HTTPConnection

import pytest

from ground_station.web.tiles import open_tiles
from onboard.errors import InputError
from tests.ground_station.imagery import mbtiles, png
from tests.ground_station.rig import PATIENCE_S, serving

GREEN = png(0, 128, 0)


def test_the_route_serves_images_from_the_file_and_nothing_else(tmp_path):
    script = b"<svg xmlns='http://www.w3.org/2000/svg'><script>alert(1)</script></svg>"
    tiles = {(3, 1, 7): GREEN, (3, 2, 7): script, (3, 3, 7): "text"}
    path = mbtiles(tmp_path / "my field #1?.mbtiles", tiles, format="text/html")
    before = path.read_bytes()
    with serving("ground", "--listen=127.0.0.1:0", "--tiles", path, cwd=tmp_path) as station:
        with closing(HTTPConnection("127.0.0.1", station.port, timeout=PATIENCE_S)) as connection:
            connection.request("GET", "/tiles/3/1/0")
            response = connection.getresponse()
            assert (response.headers["Content-Type"], response.read()) == ("image/png", GREEN)
        others = ("3/2/0", "3/3/0", "3/1/7", "3/1/-1", "99/1/0", "3/1/" + "9" * 40, "", "metadata")
        for name in (*others, "3/1/0%20OR%201", "..%2F..%2Fapi/state/0"):
            assert station.request(f"/tiles/{name}")[0] == 404, name
    assert path.read_bytes() == before


def test_a_credit_keeps_only_its_words(tmp_path):
    credit = '<a href="http://example.org">&copy; Survey</a> <img src=x onerror=alert(1)>'
    path = mbtiles(tmp_path / "a.mbtiles", {(3, 0, 0): GREEN, (5, 0, 0): GREEN}, attribution=credit)
    with closing(open_tiles(str(path))) as tiles:
        assert (tiles.describe()["credit"], tiles.describe()["zooms"]) == ("© Survey", (3, 5))


@pytest.mark.parametrize(
    ("tiles", "cause"),
    [
        ({}, "holds no tiles"),
        ({(1, 0, 0): gzip.compress(b"layers")}, "vector tiles"),
        ({("deep", 0, 0): GREEN}, "zoom levels"),
    ],
)
def test_a_file_that_cannot_be_drawn_is_refused_with_the_cause(tmp_path, tiles, cause):
    with pytest.raises(InputError, match=cause):
        open_tiles(str(mbtiles(tmp_path / "a.mbtiles", tiles)))


def test_a_file_whose_tiles_are_an_endless_query_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.mbtiles")) as database:
        endless = "WITH RECURSIVE n(k) AS (SELECT 1 UNION ALL SELECT k + 1 FROM n)"
        database.execute(f"CREATE VIEW tiles AS {endless} SELECT k tile_data FROM n WHERE k < 0")
    with pytest.raises(InputError, match="not a usable MBTiles file"):
        open_tiles(str(tmp_path / "a.mbtiles"))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("missing.mbtiles", "no such file"),
        (__file__, "not a usable MBTiles file"),
        ("file:///tiles/{z}/{x}/{y}", "http or https"),
        ("http://a.example; script-src */{z}/{x}/{y}", "http or https"),
        ("https://a.example/map.png", "found none"),
        ("https://a.example/{z}/{x}/{y}?key={key}", "found {key}"),
    ],
)
def test_what_is_no_imagery_is_refused_with_the_cause(given, cause):
    with pytest.raises(InputError, match=cause):
        open_tiles(given)


def test_an_address_may_name_mirrors_and_have_its_braces_escaped():
    tiles = open_tiles("https://{s}.tiles.example:8443/%7Bz%7D/%7Bx%7D/%7B-y%7D.png")
    assert tiles.origin == "https://a.tiles.example:8443"
    assert tiles.describe()["url"] == "https://a.tiles.example:8443/{z}/{x}/{-y}.png"
