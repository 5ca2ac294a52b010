"""The page's files, which ship inside the package."""

from functools import cache
from importlib.resources import files

CONTENT_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}


@cache
def assets() -> dict[str, str]:
    return {
        file.name: file.read_text(encoding="utf-8")
        for file in (files("ground_station") / "static").iterdir()
        if file.name.rpartition(".")[2] in CONTENT_TYPES
    }
