"""The routes, and what every request passes on its way to them."""

from functools import partial
from importlib import resources

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from ivadapt.server.access import check_origin, check_token
from ivadapt.server.refusal import Reason, Refusal
from ivadapt.server.responses import error_response, json_response
from ivadapt.server.state import State
from ivadapt.server.uploads import answer_upload
from ivadapt.server.vosk import answer_call

_PAGE = {
    "/": ("index.html", "text/html"),
    "/page/style.css": ("style.css", "text/css"),
    "/page/page.js": ("page.js", "text/javascript"),
    "/page/capture.js": ("capture.js", "text/javascript"),
}
_PUBLIC = {*_PAGE, "/health"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def make_app(state: State) -> web.Application:
    app = web.Application(middlewares=[web.middleware(partial(_guard, state))])
    app.on_response_prepare.append(partial(_add_headers, state))
    app.add_routes(
        [
            web.post("/v1/audio/transcriptions", partial(answer_upload, state)),
            web.get("/v1/models", partial(_models, state)),
            web.get("/health", partial(_health, state)),
            web.get("/metrics", partial(_metrics, state)),
            *(web.get(path, _page) for path in _PAGE),
        ]
    )
    return app


async def _guard(state: State, request: web.Request, handler: Handler) -> web.StreamResponse:
    is_call = request.headers.get("Upgrade", "").lower() == "websocket"
    try:
        check_origin(request, state.deployment.access)
        if request.method == "OPTIONS":  # a browser asks first, on behalf of an allowed page
            return web.Response(headers={"Access-Control-Allow-Headers": "Authorization, *"})
        if is_call or request.path not in _PUBLIC:
            check_token(request, state.deployment.access)
        return await (answer_call(state, request) if is_call else handler(request))
    except Refusal as error:
        refusal = error
    except web.HTTPNotFound:
        refusal = Refusal("no such path; uploads go to /v1/audio/transcriptions", Reason.UNKNOWN)
    except web.HTTPMethodNotAllowed as error:
        refusal = Refusal(f"use {' or '.join(sorted(error.allowed_methods))}", Reason.METHOD)
    except (ConnectionError, TimeoutError):
        if request.transport:
            request.transport.abort()
        return web.Response(status=Reason.IDLE.status)
    state.metrics.refusals.labels(refusal.reason.label).inc()
    return error_response(refusal)


async def _add_headers(state: State, request: web.Request, response: web.StreamResponse) -> None:
    if not isinstance(response, web.WebSocketResponse):
        response.headers.update(_HEADERS)
        if (origin := request.headers.get("Origin")) in state.deployment.access.origins:
            response.headers["Access-Control-Allow-Origin"] = origin


async def _page(request: web.Request) -> web.Response:
    name, content_type = _PAGE[request.path]
    text = resources.files(__package__).joinpath("page", name).read_text("utf-8")
    return web.Response(text=text, content_type=content_type)


async def _models(state: State, request: web.Request) -> web.Response:
    """OpenAI's list, with the systems for models, and what else the page offers."""
    settings, defaults = state.settings, state.settings.defaults
    models = [
        {"id": name, "object": "model", "created": 0, "owned_by": "ivadapt"}
        for name in settings.systems
    ]
    offered = {"grammars": settings.grammars, "reject": defaults.reject, "carry": defaults.carry}
    return json_response({"object": "list", "data": models, **offered})


async def _health(state: State, request: web.Request) -> web.Response:
    workers = len(state.pool.ready)
    is_ready = workers and state.stop_time is None
    body = {"status": "ok" if is_ready else "unavailable", "workers": workers}
    return json_response(body, status=200 if is_ready else Reason.BUSY.status)


async def _metrics(state: State, request: web.Request) -> web.Response:
    body = generate_latest(state.metrics.registry)
    return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})
