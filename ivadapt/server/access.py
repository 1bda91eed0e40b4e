"""Who may use the server: the token, and the pages that a browser may call it from."""

import hmac
import ipaddress
from contextlib import suppress
from urllib.parse import urlsplit

from aiohttp import web

from ivadapt.server.options import Deployment
from ivadapt.server.refusal import Reason, Refusal


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def check_token(request: web.Request, deployment: Deployment) -> None:
    """Telephone clients and browsers cannot set a WebSocket's headers, so the URL may hold it."""
    if not deployment.token:
        return
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    given = credentials.strip() if scheme.lower() == "bearer" else request.query.get("token", "")
    if not hmac.compare_digest(given.encode(errors="replace"), deployment.token.encode()):
        message = "the token is missing or wrong; send it as a bearer token, or as ?token="
        raise Refusal(message, Reason.TOKEN)


def check_origin(request: web.Request, deployment: Deployment) -> None:
    origin = request.headers.get("Origin")
    if origin is None or origin in deployment.origins:
        return
    with suppress(ValueError):
        page = urlsplit(origin)
        # Any site can point a name of its own at 127.0.0.1, and so seem to be the same origin.
        is_our_name = is_loopback(page.hostname or "") or not is_loopback(deployment.options.host)
        if is_our_name and page.netloc.lower() == request.host.lower():
            return
    message = "pages of other origins are refused; start the server with --allow-origin"
    raise Refusal(message, Reason.ORIGIN)
