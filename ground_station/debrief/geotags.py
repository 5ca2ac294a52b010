"""Writes where each photo was taken, in the forms that photogrammetry tools import."""

import csv
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

from onboard.errors import InputError
from onboard.link.idset import IdSet
from onboard.link.records.survey import Photo

TABLE, ODM_FILE = "geotags.csv", "geo.txt"
COLUMNS = (
    *("image", "latitude_deg", "longitude_deg", "altitude_m", "heading_deg"),
    *("utc", "id", "trigger", "lane", "rejected"),
)
PROJECTION = "EPSG:4326"
_IMAGES = (".jpg", ".jpeg", ".tif", ".tiff", ".png")


def write_geotags(
    folder: Path, photos: Mapping[int, Sequence[Photo]], rejected: IdSet, images: Path | None
) -> int:
    """Returns how many there are. OpenDroneMap's file leaves out those of rejected drones."""
    rows, lines, used = [], [PROJECTION], set[str]()
    for drone, taken in sorted(photos.items()):
        in_order = sorted(taken, key=lambda photo: photo.unix_s)
        names = _names(images, drone, in_order)
        if shared := used.intersection(names):
            raise InputError(
                f"--images: two drones have a {min(shared)}, and photogrammetry tools go by name; "
                "give each drone's files a prefix"
            )
        used.update(names)
        for name, photo in zip(names, in_order, strict=True):
            latitude, longitude = f"{photo.latitude_deg:.7f}", f"{photo.longitude_deg:.7f}"
            altitude = f"{photo.altitude_m:.2f}"
            heading = None if photo.heading_deg is None else f"{photo.heading_deg:.1f}"
            utc = datetime.fromtimestamp(photo.unix_s, UTC).isoformat(timespec="milliseconds")
            labels = utc, drone, photo.number, photo.lane or None, int(drone in rejected)
            rows.append((name, latitude, longitude, altitude, heading, *labels))
            lines += [f"{name} {longitude} {latitude} {altitude}"] * (drone not in rejected)
    with (folder / TABLE).open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([COLUMNS, *rows])
    (folder / ODM_FILE).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return len(rows)


def _names(images: Path | None, drone: int, photos: Sequence[Photo]) -> list[str]:
    """A camera numbers its files in the order in which it takes them."""
    if images is None:
        return [f"drone-{drone}-{count:05}.jpg" for count in range(1, len(photos) + 1)]
    folder = images / f"drone-{drone}"
    files = sorted(each for each in folder.rglob("*") if each.suffix.lower() in _IMAGES)
    if len(files) != len(photos):
        raise InputError(
            f"--images: {folder} holds {len(files)} images, and the logs have {len(photos)} "
            "triggers of that drone; give its own flight log, and only this flight's images"
        )
    if spaced := next((each for each in files if len(each.name.split()) > 1), None):
        raise InputError(
            f"--images: {spaced} has a space in its name, which {ODM_FILE} cannot hold"
        )
    return [each.name for each in files]
