"""The compact view for a terminal. It fits 80 columns."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from ground_station.assessment.fleet import Fleet
from ground_station.assessment.troubles import TROUBLES
from ground_station.ids import format_ids, name_drones
from ground_station.state import Json, fleet_state
from ground_station.views.headlines import target_headline, trust_headline
from onboard.link.records.status import Trouble

_TONES = {"good": "white on blue", "caution": "black on yellow", "bad": "white on red"}
_STYLES = {"rejected": "bold yellow", "disputed": "bold magenta", "critical": "bold red"}
_REDRAW_S = 0.5
# Down a pipe each view is appended, so they come less often.
_REPRINT_S = 5.0


def render(fleet: Fleet) -> Group:
    state = fleet_state(fleet)
    lines = [
        Text.assemble((f" {title} ", f"bold {_TONES.get(tone, 'reverse')}"), f" {detail}")
        for tone, title, detail in (target_headline(fleet), trust_headline(fleet))
    ]
    graphs = (
        f"{name} τ {graph['tau']}, λ₂ {graph['algebraic_connectivity']:.1f}"
        for name, graph in state["graph"].items()
        if graph
    )
    lines.append(Text(" | ".join([f"{state['time_s']:.0f} s", *graphs])))
    for alarm in state["alarms"]:
        severity = alarm["severity"]
        lines.append(Text(f"{severity.upper():<9}{alarm['text']}", _STYLES.get(severity, "")))
    if pair := state["closest_pair"]:
        lines.append(
            Text("Closest pair: {} and {}, {:.1f} m".format(*pair["ids"], pair["distance_m"]))
        )
    lines += _problems(state["identities"])
    lines += (Text(f"Drone {e['id']}: {e['search']}") for e in state["identities"] if e["search"])
    strangers: dict[str, list[int]] = {}
    for each in state["identities"]:
        if not each["launched"]:
            strangers.setdefault(each["verdict"], []).append(each["id"])
    lines += (
        Text(f"Not launched, {name}: {format_ids(ids, 8)}") for name, ids in strangers.items()
    )
    return Group(*lines, _table([each for each in state["identities"] if each["launched"]]))


def _problems(identities: list[Json]) -> Iterator[Text]:
    """Why drones are not ready. Those with the same problem share a line."""
    drones: dict[tuple[str, str], list[int]] = {}
    for each in identities:
        for problem in each["preflight"]["problems"] if each["preflight"] else ():
            words = ": ".join(filter(None, (problem["check"], problem["message"])))
            drones.setdefault((problem["verdict"].upper(), words), []).append(each["id"])
    for (verdict, words), ids in drones.items():
        yield Text(f"{verdict:<9}{name_drones(frozenset(ids))}: {words}")


def _table(drones: list[Json]) -> Table:
    columns = ("Id", "Verdict", "Votes", "State", "Mode", "Batt", "Link", "Readiness")
    table = Table(*columns, box=None, pad_edge=False)
    # A short screen cuts the table off, so those that need attention come first.
    for drone in sorted(drones, key=lambda each: each["verdict"] == "trusted" and each["ready"]):
        troubles = ", ".join(TROUBLES[Trouble[name.upper()]].words for name in drone["troubles"])
        table.add_row(
            str(drone["id"]),
            drone["verdict"],
            f"+{drone['votes_for']} -{drone['votes_against']}",
            (drone["activity"] or "-").replace("_", " "),
            drone["mode"] or "-",
            _percent(drone["battery_percent"]),
            "STALE" if drone["stale"] else _percent(drone["link_percent"]),
            "ready" if drone["ready"] else troubles or "-",
            style="dim" if drone["stale"] else _STYLES.get(drone["verdict"]),
        )
    return table


def _percent(value: int | None) -> str:
    return "-" if value is None else f"{value}%"


@contextmanager
def watching(fleet: Callable[[], Fleet]) -> Iterator[Callable[[], bool]]:
    """Yields a function to call often. A thread draws, so a stalled terminal stalls no link."""
    console = Console()
    shown, render_at_s = render(fleet()), time.monotonic() + _REDRAW_S
    wanted = threading.Event()

    def update() -> bool:
        nonlocal shown, render_at_s
        if time.monotonic() >= render_at_s:
            shown = render(fleet())
            render_at_s = time.monotonic() + (_REDRAW_S if console.is_terminal else _REPRINT_S)
            wanted.set()
        return True

    def keep_appending() -> None:
        # The reader may go away, which is no concern of the station's.
        with suppress(OSError):
            while wanted.wait():
                wanted.clear()
                text = "".join(segment.text for segment in console.render(shown)) + "\n"
                # Blocked inside `sys.stdout`, this thread would hold a lock that the exit needs.
                os.write(console.file.fileno(), text.encode(console.encoding, "replace"))

    if console.is_terminal:
        with Live(console=console, get_renderable=lambda: shown, refresh_per_second=1 / _REDRAW_S):
            yield update
    else:
        threading.Thread(target=keep_appending, daemon=True).start()
        yield update
