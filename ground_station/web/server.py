"""The station's HTTP routes."""

import asyncio
import math
import secrets
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from aiohttp import web
from pydantic import Field

from ground_station.lateness import StationClock
from ground_station.source import Control, Source
from ground_station.state import Json, fleet_state, rounded
from ground_station.views.assets import CONTENT_TYPES, assets
from ground_station.views.map import route_view
from ground_station.views.page import page_view
from ground_station.views.survey import preview
from ground_station.web.access import is_own_host
from ground_station.web.request import CommandRequest
from ground_station.web.tiles import Tiles
from onboard.base.schema import S, Section, SystemId, validate
from onboard.errors import InputError
from onboard.route.plan_file import parse_plan
from onboard.settings import VehicleSettings

# A plan file may have 1 MB, and grows when it is quoted as JSON.
_MAX_BODY_BYTES = 3 << 20
_SHOWN_ORDERS = 8
_ANSWER_POLL_S = 0.05
# Lets a station that has just resumed catch up, so that the command can be given again at once.
_LATE_ANSWER_S = 0.25
# Tiles change only when the station is started with another file.
_TILE_CACHE = "private, max-age=60"
_POLICY = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
_HEADERS = {
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class PlanFile(Section):
    plan: str
    name: str = Field("plan", max_length=255)


class Scenery(NamedTuple):
    """What the map shows besides the fleet."""

    tiles: Tiles | None = None
    plan: PlanFile | None = None
    flight: VehicleSettings | None = None
    """How the drones are set up, for a plan's preview."""


class Acknowledgement(Section):
    kind: str = Field(max_length=100)
    ids: frozenset[SystemId] | None = None


def make_app(
    source: Source, token: str, host: str, scenery: Scenery, clock: StationClock
) -> web.Application:
    # Leaflet cancels a tile by giving it an empty `data:` image.
    images = filter(None, ("'self'", "data:", scenery.tiles.origin if scenery.tiles else None))
    headers = _HEADERS | {"Content-Security-Policy": f"{_POLICY}; img-src {' '.join(images)}"}

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            response = _refusal(request, host) or await handler(request)
        except InputError as error:
            response = _error(400, str(error))
        except web.HTTPException as error:
            response = _error(error.status, error.reason)
        response.headers.update(headers)
        response.headers.setdefault("Cache-Control", "no-store")
        return response

    assets()  # A missing map library must stop the start, and not break the page later.
    routes = _Routes(source, token, scenery, clock)
    app = web.Application(middlewares=[guard], client_max_size=_MAX_BODY_BYTES)
    app.router.add_get("/", _asset)
    app.router.add_get("/static/{name}", _asset)
    app.router.add_get("/tiles/{z:[0-9]{1,2}}/{x:[0-9]{1,8}}/{y:[0-9]{1,8}}", routes.tile)
    app.router.add_get("/api/state", routes.state)
    app.router.add_post("/api/command", routes.command)
    app.router.add_post("/api/acknowledge", routes.acknowledge)
    app.router.add_get("/page/plan", routes.given_plan)
    app.router.add_post("/page/plan", routes.preview)
    app.router.add_get("/page/view", routes.view)
    app.router.add_post("/page/control", routes.control)
    return app


def _error(status: int, message: str) -> web.Response:
    return web.json_response({"error": message}, status=status)


def _refusal(request: web.Request, host: str) -> web.Response | None:
    local = request.get_extra_info("sockname", ("",))
    asked = request.headers.get("Host", "")
    if not is_own_host(asked, {host.lower(), local[0]} - {"0.0.0.0", "::", ""}):
        return _error(403, "unknown host name; use the address that the station printed")
    if request.headers.get("Origin", f"http://{asked}") != f"http://{asked}":
        return _error(403, "requests from other origins are refused")
    foreign = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
    # A link on another site may open the page, and do no more.
    if foreign and request.path != "/":
        return _error(403, "requests from other origins are refused")
    return None


async def _asset(request: web.Request) -> web.Response:
    name = request.match_info.get("name", "index.html")
    if name not in assets():
        raise web.HTTPNotFound
    return web.Response(text=assets()[name], content_type=CONTENT_TYPES[name.rpartition(".")[2]])


async def _body(request: web.Request, model: type[S]) -> S:
    try:
        data = await request.json()
    except (ValueError, LookupError, RecursionError):
        raise InputError("request: expected a JSON object") from None
    return validate(model, data, "request")


class _Routes:
    def __init__(self, source: Source, token: str, scenery: Scenery, clock: StationClock) -> None:
        self._clock = clock
        self._source = source
        self._flight_id = secrets.token_hex(4)
        self._tiles, self._plan, self._flight = scenery
        self._authorization = f"Bearer {token}".encode()

    def _has_token(self, request: web.Request) -> bool:
        given = request.headers.get("Authorization", "").encode(errors="replace")
        return secrets.compare_digest(given, self._authorization)

    def _session(self) -> Json:
        station = self._source.station
        order = station.commander.order if station and station.commander else None
        return {
            "source": self._source.kind,
            "unix_s": rounded(self._source.unix_s),
            "station_clock_s": math.floor(self._clock.now_s * 100) / 100,
            "command": order.state() if order else None,
        }

    async def state(self, _: web.Request) -> web.Response:
        return web.json_response(self._session() | fleet_state(self._source.fleet))

    async def view(self, request: web.Request) -> web.Response:
        station = self._source.station
        view = page_view(self._source.fleet) | self._session()
        view["controls"] = self._source.controls()
        view["tiles"] = self._tiles.describe() if self._tiles else None
        orders = station.commander.orders if station and station.commander else []
        view["orders"] = [order.state() for order in orders[-_SHOWN_ORDERS:]]
        view["flight_id"] = self._flight_id
        view["has_key"] = bool(station and station.commander)
        view["has_token"] = self._has_token(request)
        return web.json_response(view)

    async def tile(self, request: web.Request) -> web.Response:
        place = (int(request.match_info[axis]) for axis in "zxy")
        # A slow disk must not hold up the link, which shares this thread.
        tile = await asyncio.to_thread(self._tiles.tile, *place) if self._tiles else None
        if tile is None:
            raise web.HTTPNotFound
        headers = {"Cache-Control": _TILE_CACHE}
        return web.Response(body=tile.image, content_type=tile.content_type, headers=headers)

    async def control(self, request: web.Request) -> web.Response:
        self._source.control(await _body(request, Control))
        return web.json_response({})

    async def given_plan(self, _: web.Request) -> web.Response:
        return web.json_response(self._plan.model_dump() if self._plan else None)

    async def preview(self, request: web.Request) -> web.Response:
        file = await _body(request, PlanFile)
        route = await asyncio.to_thread(parse_plan, file.plan, file.name)
        view, fleet = route_view(route), self._source.fleet
        crew = fleet.picture.believed - fleet.staying_down
        if self._flight and crew:
            view |= await asyncio.to_thread(preview, route, self._flight, crew)
        return web.json_response(view)

    async def acknowledge(self, request: web.Request) -> web.Response:
        if not self._has_token(request):
            return _error(401, "acknowledging needs the station's token")
        wanted = await _body(request, Acknowledgement)
        if not self._source.fleet.alarms.acknowledge(wanted.kind, wanted.ids):
            raise InputError(f"no alarm of the kind {wanted.kind!r} stands")
        return web.json_response({})

    async def command(self, request: web.Request) -> web.Response:
        """Answers once every drone has, or the station has given up."""
        if not self._has_token(request):
            return _error(401, "commands need the station's token")
        arrived_s = self._clock.earliest_arrival_s
        wanted = await _body(request, CommandRequest)
        instruction = wanted.instruction()
        given_s = arrived_s if wanted.station_clock_s is None else wanted.station_clock_s
        if refusal := self._clock.refusal(given_s):
            await asyncio.sleep(_LATE_ANSWER_S)
            return _error(409, refusal)
        station = self._source.station
        if station is None:
            raise InputError("no fleet is flying: there is nobody to command")
        order = station.instruct(instruction, frozenset(wanted.drones or ()), wanted.may_launch)
        while wanted.wait and not order.is_settled:
            await asyncio.sleep(_ANSWER_POLL_S)
        return web.json_response(order.state())
