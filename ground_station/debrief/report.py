"""A flight's report: its figures as JSON, and the station's page as one file."""

import base64
import json
from collections import Counter
from typing import NamedTuple

from ground_station.assessment.fleet import ASSESS_S
from ground_station.assessment.history import Sample, sample_of
from ground_station.debrief.closest import Closest
from ground_station.debrief.flight import Flight
from ground_station.debrief.incidents import Incident, by_subject, incidents
from ground_station.debrief.links import in_words, links
from ground_station.state import Json, commands_state, events_state, fleet_state, rounded
from ground_station.views.assets import LEAFLET, assets
from ground_station.views.page import page_view

# An attack can raise one kind of incident hundreds of times.
_MOST_OF_A_KIND = 8
_CHART_SAMPLES = 600
_ERROR_BASIS = "horizontal, from the positions that the trusted drones claim, over the whole log"
_POLICY = "default-src 'none'; script-src 'unsafe-inline' data:; style-src data:; img-src data:"


class Report(NamedTuple):
    summary: Json
    view: Json
    incidents: list[Incident]
    """Without the later ones of a kind that has too many."""
    notes: list[str]
    """On the closest pair and the link."""


def review(flight: Flight) -> Report:
    fleet, closest = flight.new_fleet(), Closest()
    samples: dict[float, Sample] = {}
    max_error_m, off_target_s, before_s = None, 0.0, 0.0
    for picture in (fleet.picture for arrival in flight.play(fleet) if arrival is None):
        elapsed_s, before_s = min(picture.time_s - before_s, ASSESS_S), picture.time_s
        closest.add(fleet, elapsed_s)
        if picture.tracking.error_m is not None:
            max_error_m = max(max_error_m or 0.0, picture.tracking.error_m)
        off_target_s += elapsed_s * picture.is_off_target
        # Each slot of the chart keeps its worst moment, so a long flight hides no excursion.
        slot = picture.time_s * _CHART_SAMPLES // max(flight.duration_s, 1.0)
        if slot not in samples or (picture.tracking.error_m or 0) > (samples[slot].error_m or 0):
            samples[slot] = sample_of(picture)
    closest.settle()
    subjects = by_subject(fleet.record.events(), closest.false_from_s)
    wrong = incidents(fleet, closest.false_from_s)
    first_s = {each["id"]: each["time_s"] for each in reversed(subjects["rejections"])}
    figures = {
        **_extent(flight),
        **closest.state(),
        "max_tracking_error_m": rounded(max_error_m),
        "tracking_error_basis": _ERROR_BASIS,
        "off_target_s": rounded(off_target_s),
        "first_rejected_s": {str(k): at_s for k, at_s in sorted(first_s.items())},
    }
    heard, shown = list(links(flight, fleet)), _shortened(wrong)
    notes = [closest.in_words(), *in_words(heard)]
    notes += [f"Survey: {fleet.survey.coverage.in_words()}"] if fleet.survey.coverage else []
    summary = {"incidents": [each.state() for each in wrong]} | subjects | figures
    summary |= {"links": [each.state() for each in heard], "notes": flight.notes}
    summary |= {"events": events_state(fleet), "commands": commands_state(fleet)}
    debrief = {"incidents": [each.state() for each in shown], "notes": [*notes, *flight.notes]}
    view = page_view(fleet, list(samples.values()))
    view |= {"source": "report", "flight": figures, "debrief": debrief}
    return Report(summary | fleet_state(fleet), view, shown, notes)


def _extent(flight: Flight) -> Json:
    counts = ("frames", "skipped_bytes", "damaged_stamps", "mavlink1_frames")
    return {
        "start_unix_s": rounded(flight.start_unix_s),
        "duration_s": rounded(flight.duration_s),
        **{name: sum(getattr(log.extent, name) for log in flight.stations) for name in counts},
        "logs": [
            {
                "name": each.log.path.name,
                "id": each.log.drone,
                "from_s": rounded(each.from_s),
                "until_s": rounded(each.until_s),
                "lined_up_by": each.lined_up_by,
            }
            for each in flight.logs
        ],
    }


def _shortened(wrong: list[Incident]) -> list[Incident]:
    total, told, shown = Counter(each.kind for each in wrong), Counter[str](), []
    for each in wrong:
        told[each.kind] += 1
        if told[each.kind] == _MOST_OF_A_KIND < total[each.kind]:
            more = total[each.kind] - _MOST_OF_A_KIND
            shown.append(each._replace(text=f"{each.text}. The JSON has {more} more of this kind"))
        elif told[each.kind] <= _MOST_OF_A_KIND:
            shown.append(each)
    return shown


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
