"""The page's files: those inside this package, and the map library from its own."""

from functools import cache
from importlib.resources import files

CONTENT_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}
LEAFLET = ("leaflet.js", "leaflet.css")


@cache
def assets() -> dict[str, str]:
    own = (files("ground_station") / "static").iterdir()
    library = (files("xstatic.pkg.leaflet") / "data" / name for name in LEAFLET)
    return {
        file.name: file.read_text(encoding="utf-8")
        for file in (*own, *library)
        if file.name.rpartition(".")[2] in CONTENT_TYPES
    }
