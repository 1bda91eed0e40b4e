"""A decoding process: it runs the server's requests on its sessions, a thread for each lane."""

import enum
import gc
import logging
import os
import pickle
import signal
import socket
import struct
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from ivadapt.errors import IvadaptError
from ivadapt.server.logs import server_log
from ivadapt.server.options import Deployment
from ivadapt.server.refusal import Reason, Refusal
from ivadapt.server.service import Service

LENGTH = struct.Struct("Q")
_SWITCH_SECONDS = 0.0005  # how long another lane's Python code may keep a call waiting


class Lane(enum.IntEnum):
    """Each lane answers in order, and slow work in one does not hold up the others."""

    CALLS = 0
    LOADING = 1
    UPLOADS = 2
    PROFILES = 3
    HEARTBEAT = 4


class Request(NamedTuple):
    """A method of the session `key`, which is made on first use. No method ends the session."""

    key: int
    kind: type[Any]
    method: Callable[..., Any] | None = None
    arguments: tuple[Any, ...] = ()


class Failure(NamedTuple):
    """The makings of a `Refusal`. An exception would keep its frames alive, and an upload in them.

    A bug has a `trace`, and costs one client its session.
    """

    message: str
    reason: Reason = Reason.INVALID
    param: str | None = None
    trace: str = ""


def frame(message: Any) -> bytes:
    """Pickles pass only between the server and its own children, over private socket pairs."""
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return LENGTH.pack(len(body)) + body


def work(lanes: Sequence[socket.socket], deployment: Deployment, is_first: bool) -> None:
    """Send the model's `Offer` once it is ready, and then answer until the server goes."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # these are for the server, which still needs us
    logging.disable(logging.NOTSET if is_first else logging.CRITICAL)
    try:
        with server_log(deployment.options.log_format):
            service = Service(deployment)
        logging.disable()  # the recogniser's warnings would quote the clients' words
        offer = service.warm_up()
    except (IvadaptError, OSError) as error:
        lanes[Lane.CALLS].sendall(frame(Failure(str(error))))
        return
    gc.freeze()
    sys.setswitchinterval(_SWITCH_SECONDS)
    sessions: dict[int, Any] = {}
    for lane in lanes[Lane.CALLS + 1 :]:
        threading.Thread(target=_answer, args=(lane, service, sessions), daemon=True).start()
    with suppress(ConnectionError):
        lanes[Lane.CALLS].sendall(frame(offer))
    _answer(lanes[Lane.CALLS], service, sessions)


def _answer(lane: socket.socket, service: Service, sessions: dict[int, Any]) -> None:
    with suppress(ConnectionError, EOFError), lane.makefile("rb") as requests:
        while header := requests.read(LENGTH.size):
            request = pickle.loads(requests.read(LENGTH.unpack(header)[0]))
            lane.sendall(frame(result := _run(request, service, sessions)))
            del request  # it may hold an upload
            if isinstance(result, Failure) and result.param == "file":
                gc.collect()  # a decoder's exception may hold it too, in a cycle
    os._exit(0)


def _run(request: Request, service: Service, sessions: dict[int, Any]) -> Any:
    if request.method is None:
        sessions.pop(request.key, None)
        return None
    try:
        if request.key not in sessions:
            sessions[request.key] = request.kind(service)
        return request.method(sessions[request.key], *request.arguments)
    except Refusal as refusal:
        return Failure(str(refusal), refusal.reason, refusal.param)
    except IvadaptError as error:
        return Failure(str(error))
    except Exception:
        message = "the recogniser failed; the server's log says why"
        return Failure(message, Reason.FAULT, trace=traceback.format_exc())
