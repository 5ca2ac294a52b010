"""A flight's report: its figures as JSON, and the station's page as one file."""

import base64
import json
from typing import NamedTuple

from ground_station.assessment.fleet import ASSESS_S
from ground_station.assessment.history import Sample, sample_of
from ground_station.assessment.verdict import Verdict
from ground_station.logs.playback import Playback, measure
from ground_station.logs.tlog import TlogReader
from ground_station.state import Json, commands_state, events_state, fleet_state, rounded
from ground_station.views.assets import LEAFLET, assets
from ground_station.views.page import page_view
from onboard.link.idset import IdSet

_CHART_SAMPLES = 600
_ERROR_BASIS = "horizontal, from the positions that the trusted drones claim, over the whole log"
_POLICY = "default-src 'none'; script-src 'unsafe-inline' data:; style-src data:; img-src data:"


class Report(NamedTuple):
    summary: Json
    view: Json


def review(log: TlogReader, launched: IdSet, extension_type: int | None) -> Report:
    extent, playback = measure(log), Playback(log, launched, extension_type)
    fleet = playback.fleet
    samples: dict[float, Sample] = {}
    first_rejected_s: dict[int, float] = {}
    max_error_m, off_target_s = None, 0.0
    while not playback.finished:
        before_s = fleet.picture.time_s
        playback.step(log)
        picture = fleet.picture
        if picture.tracking.error_m is not None:
            max_error_m = max(max_error_m or 0.0, picture.tracking.error_m)
        off_target_s += min(picture.time_s - before_s, ASSESS_S) * picture.is_off_target
        for system_id in picture.judged(Verdict.REJECTED):
            first_rejected_s.setdefault(system_id, picture.time_s)
        # Each slot of the chart keeps its worst moment, so a long flight hides no excursion.
        slot = picture.time_s * _CHART_SAMPLES // max(extent.duration_s, 1.0)
        if slot not in samples or (picture.tracking.error_m or 0) > (samples[slot].error_m or 0):
            samples[slot] = sample_of(picture)
    flight = {
        "start_unix_s": rounded(extent.start_unix_s),
        "duration_s": rounded(extent.duration_s),
        "frames": extent.frames,
        "skipped_bytes": extent.skipped_bytes,
        "damaged_stamps": extent.damaged_stamps,
        "mavlink1_frames": extent.mavlink1_frames,
        "max_tracking_error_m": rounded(max_error_m),
        "tracking_error_basis": _ERROR_BASIS,
        "off_target_s": rounded(off_target_s),
        "first_rejected_s": {str(k): rounded(at_s) for k, at_s in sorted(first_rejected_s.items())},
    }
    return Report(
        fleet_state(fleet)
        | flight
        | {"events": events_state(fleet), "commands": commands_state(fleet)},
        page_view(fleet, list(samples.values())) | {"source": "report", "flight": flight},
    )


def _data_url(text: str, content_type: str) -> str:
    return f"data:{content_type};charset=utf-8;base64,{base64.b64encode(text.encode()).decode()}"


def _script(attributes: str, content: Json) -> str:
    # With no `<` left, no value can close the element.
    escaped = json.dumps(content).replace("<", "\\u003c")
    return f"<script {attributes}>{escaped}</script>"


def to_html(report: Report, log_name: str) -> str:
    """The live page, with its files and its data inside it."""
    files = assets()
    # A data URL has no folder to be relative to, so the modules find each other by bare name.
    modules = {
        name: _data_url(text.replace('from "./', 'from "'), "text/javascript")
        for name, text in files.items()
        if name.endswith(".js") and name not in LEAFLET
    }
    head = (
        _script('type="importmap"', {"imports": modules}),
        _script('type="application/json" id="report"', report.view | {"name": log_name}),
        '<script type="module">import "main.js";</script>',
    )
    policy = f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
    return (
        files["index.html"]
        .replace("<title>", f"{policy}\n<title>")
        .replace("static/style.css", _data_url(files["style.css"], "text/css"))
        .replace("static/leaflet.css", _data_url(files["leaflet.css"], "text/css"))
        .replace("static/leaflet.js", _data_url(files["leaflet.js"], "text/javascript"))
        .replace("static/icon.svg", _data_url(files["icon.svg"], "image/svg+xml"))
        .replace('<script type="module" src="static/main.js"></script>', "\n".join(head))
    )
