"""JSON bodies, and errors in OpenAI's shape."""

import json
from functools import partial
from typing import Any

from aiohttp import web

from ivadapt.server.refusal import Refusal

_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}

json_response = partial(web.json_response, dumps=partial(json.dumps, ensure_ascii=False))


def error_body(refusal: Refusal) -> dict[str, Any]:
    kind = "server_error" if refusal.reason.status >= 500 else "invalid_request_error"
    message, code = str(refusal), refusal.reason.label
    return {"error": {"message": message, "type": kind, "param": refusal.param, "code": code}}


def error_response(refusal: Refusal) -> web.Response:
    status = refusal.reason.status
    return web.json_response(error_body(refusal), status=status, headers=_HEADERS.get(status))
