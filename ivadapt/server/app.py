"""The routes, and what every request passes on its way to them."""

from functools import partial
from importlib import resources
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from ivadapt.server.access import check_origin, check_token
from ivadapt.server.calls import answer_call
from ivadapt.server.logs import CALL_ID, begin_call
from ivadapt.server.refusal import Reason, Refusal
from ivadapt.server.responses import error_response, json_response
from ivadapt.server.sessions import CallSession
from ivadapt.server.settings import split_path
from ivadapt.server.state import State
from ivadapt.server.uploads import answer_upload

_PAGE = {
    "/": ("index.html", "text/html"),
    "/page/style.css": ("style.css", "text/css"),
    **{
        f"/page/{name}.js": (f"{name}.js", "text/javascript")
        for name in ("page", "call", "results", "common", "capture")
    },
}
_PUBLIC = {*_PAGE, "/health"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def make_app(state: State) -> web.Application:
    app = web.Application(middlewares=[web.middleware(partial(_guard, state))])
    app.on_response_prepare.append(partial(_add_headers, state))
    app.add_routes(
        [
            web.post("/v1/audio/transcriptions", partial(answer_upload, state)),
            web.get("/v1/models", partial(_models, state)),
            web.get("/v1/models/{name}", partial(_model, state)),
            web.delete("/v1/callers/{caller:.+}", partial(_delete_caller, state)),
            web.get("/health", partial(_health, state)),
            web.get("/metrics", partial(_metrics, state)),
            *(web.get(path, _page) for path in _PAGE),
        ]
    )
    return app


async def _guard(state: State, request: web.Request, handler: Handler) -> web.StreamResponse:
    begin_call()
    access, is_call = (
        state.deployment.access,
        request.headers.get("Upgrade", "").lower() == "websocket",
    )
    try:
        check_origin(request, access)
        if request.method == "OPTIONS":  # a browser asks first, on behalf of an allowed page
            return web.Response(headers={"Access-Control-Allow-Headers": "Authorization, *"})
        if is_call:
            check_token(request, access, dict(split_path(request.rel_url.raw_path)[1]).get("token"))
            return await answer_call(state, request)
        if request.path not in _PUBLIC:
            check_token(request, access)
        return await handler(request)
    except Refusal as refusal:  # kept in a variable, it would hold this frame and the upload alive
        return _refuse(state, refusal)
    except web.HTTPNotFound:
        message = "no such path; uploads go to /v1/audio/transcriptions"
        return _refuse(state, Refusal(message, Reason.UNKNOWN))
    except web.HTTPMethodNotAllowed as error:
        message = f"use {' or '.join(sorted(error.allowed_methods))}"
        return _refuse(state, Refusal(message, Reason.METHOD))
    except (ConnectionError, TimeoutError):
        if request.transport:
            request.transport.abort()
        return web.Response(status=Reason.IDLE.status)


def _refuse(state: State, refusal: Refusal) -> web.Response:
    state.record_refusal(refusal)
    return error_response(refusal)


async def _add_headers(state: State, request: web.Request, response: web.StreamResponse) -> None:
    if not isinstance(response, web.WebSocketResponse):
        response.headers.update(_HEADERS | {"X-Request-Id": CALL_ID.get()})
        if (origin := request.headers.get("Origin")) in state.deployment.access.origins:
            response.headers["Access-Control-Allow-Origin"] = origin


async def _page(request: web.Request) -> web.Response:
    name, content_type = _PAGE[request.path]
    text = resources.files(__package__).joinpath("page", name).read_text("utf-8")
    return web.Response(text=text, content_type=content_type)


async def _models(state: State, request: web.Request) -> web.Response:
    """OpenAI's list, with the systems for models, and what else the page offers."""
    settings, defaults = state.settings, state.settings.defaults
    return json_response(
        {
            "object": "list",
            "data": [_model_fields(state, name) for name in settings.systems],
            "default": state.pool.offer.default,
            "grammars": settings.grammars,
            "reject": defaults.reject is not False,
            "carry": defaults.carry,
        }
    )


async def _model(state: State, request: web.Request) -> web.Response:
    if (name := request.match_info["name"]) not in (
        *state.settings.systems,
        *state.settings.grammars,
    ):
        raise Refusal(
            f"there is no model {name!r:.60}; /v1/models lists them", Reason.UNKNOWN, "model"
        )
    return json_response(_model_fields(state, name))


def _model_fields(state: State, name: str) -> dict[str, Any]:
    openais = {"id": name, "object": "model", "created": 0, "owned_by": "ivadapt"}
    return openais | {"description": state.pool.offer.systems.get(name, "It is a grammar.")}


async def _delete_caller(state: State, request: web.Request) -> web.Response:
    """It succeeds whether or not anything was kept, so it tells nobody who has called."""
    await state.forget(request.match_info["caller"])
    return json_response({"deleted": True})


async def _health(state: State, request: web.Request) -> web.Response:
    body = {"status": "ok", "workers": len(state.pool.ready)}
    if state.stop_time is not None or not state.pool.ready:
        why = "it is stopping" if state.stop_time else "no decoding process answers"
        body |= {"status": "unavailable", "reason": why}
    elif why_full := state.why_full(CallSession):
        body |= {"status": "busy", "reason": why_full}
    return json_response(body, status=200 if body["status"] == "ok" else Reason.BUSY.status)


async def _metrics(state: State, request: web.Request) -> web.Response:
    body = generate_latest(state.metrics.registry)
    return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})
