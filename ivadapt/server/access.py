"""Who may use a server: where it listens, its token, and the pages that may call it."""

import hmac
import ipaddress
import socket
from contextlib import suppress
from urllib.parse import urlsplit

from aiohttp import web

from ivadapt.errors import IvadaptError
from ivadapt.server.options import Access
from ivadapt.server.refusal import Reason, Refusal


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def bind(access: Access, port: int, flag: str = "--port") -> socket.socket:
    """A socket that holds the port, but does not listen yet. `flag` is named if it is taken."""
    host = access.host
    try:
        family, kind, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        if host == "localhost":  # clients differ in which of its two addresses they try
            family, address = socket.AF_INET, ("127.0.0.1", port)
        if not (is_loopback(str(address[0])) or access.token or access.no_token):
            raise IvadaptError(
                f"anyone who can reach --host {host} could use this server; set IVADAPT_TOKEN, "
                "or pass --no-token if that is what you want"
            )
        listener = socket.socket(family, kind, socket.IPPROTO_TCP)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        why = getattr(error, "strerror", None) or error
        raise IvadaptError(
            f"cannot listen on {host} port {port}: {why}; choose another --host or {flag}"
        ) from None
    return listener


def address_of(listener: socket.socket) -> str:
    """`HOST:PORT`, as in a URL."""
    host, port = listener.getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def check_token(request: web.Request, access: Access, in_url: str | None = None) -> None:
    """Telephone clients and browsers cannot set a WebSocket's headers, so the URL may hold it.

    It is the query's `token`, unless the caller has found it elsewhere `in_url`.
    """
    if not access.token:
        return
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    given = credentials.strip() if scheme.lower() == "bearer" else in_url
    given = given or request.query.get("token", "")
    if not hmac.compare_digest(given.encode(errors="replace"), access.token.encode()):
        fault = "wrong" if given else "missing"
        raise Refusal(f"the token is {fault}; send a bearer token, or ?token=", Reason.TOKEN)


def check_origin(request: web.Request, access: Access) -> None:
    """Refuse the pages of other sites, whether they call by our name or by one of their own."""
    origin, host = request.headers.get("Origin"), request.host.lower()
    if origin in access.origins:
        return
    is_our_name = _is_our_name(host, access)
    if origin is None:  # a browser sends none when a page reads from what it takes for its site
        if not (is_our_name or access.token):
            message = "the Host is not this server's; behind a proxy, give it as --allow-origin"
            raise Refusal(message, Reason.ORIGIN)
    elif not (is_our_name and origin.lower().partition("://")[2] == host):
        message = "pages of other origins are refused; start the server with --allow-origin"
        raise Refusal(message, Reason.ORIGIN)


def _is_our_name(host: str, access: Access) -> bool:
    """Any site can point a name of its own at 127.0.0.1, and so seem to be the same origin."""
    if not is_loopback(access.host) and (access.token or access.no_token):
        return True
    with suppress(ValueError):
        name = urlsplit(f"//{host}").hostname or ""
        allowed = {urlsplit(origin).hostname for origin in access.origins}
        return is_loopback(name) or name in {access.host.lower(), *allowed}
    return False
