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

from tqdm import tqdm

from ivadapt.errors import IvadaptError
from ivadapt.server.options import Deployment
from ivadapt.server.sessions import Service

LENGTH = struct.Struct("Q")
_SWITCH_SECONDS = 0.0005  # how long another lane's Python code may keep a call waiting


class Lane(enum.IntEnum):
    """Each lane answers in order, and slow work in one does not hold up the others."""

    CALLS = 0
    GRAMMARS = 1
    UPLOADS = 2


class Request(NamedTuple):
    """A method of the session `key`, which is made on first use. No method ends the session."""

    key: int
    kind: type[Any]
    method: Callable[..., Any] | None = None
    arguments: tuple[Any, ...] = ()


class Fault(NamedTuple):
    """A bug, which costs one client its session."""

    trace: str


def frame(message: Any) -> bytes:
    """Pickles pass only between the server and its own children, over private socket pairs."""
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return LENGTH.pack(len(body)) + body


def work(deployment: Deployment, lanes: Sequence[socket.socket], is_first: bool) -> None:
    """Send the model's systems once it is ready, and then answer until the server goes."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)  # the server still needs us while it drains
    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a killed process would leak
    logging.disable(logging.NOTSET if is_first else logging.CRITICAL)
    try:
        service = Service(deployment)
        logging.disable()  # the recogniser's warnings would quote the clients' words
        service.warm_up()
    except (IvadaptError, OSError) as error:
        lanes[Lane.CALLS].sendall(frame(IvadaptError(str(error))))
        return
    gc.freeze()
    sys.setswitchinterval(_SWITCH_SECONDS)
    sessions: dict[int, Any] = {}
    for lane in (Lane.GRAMMARS, Lane.UPLOADS):
        threading.Thread(target=_answer, args=(lanes[lane], service, sessions), daemon=True).start()
    with suppress(ConnectionError):
        lanes[Lane.CALLS].sendall(frame(service.recognizer.systems))
    _answer(lanes[Lane.CALLS], service, sessions)


def _answer(lane: socket.socket, service: Service, sessions: dict[int, Any]) -> None:
    with suppress(ConnectionError, EOFError), lane.makefile("rb") as requests:
        while header := requests.read(LENGTH.size):
            request = pickle.loads(requests.read(LENGTH.unpack(header)[0]))
            lane.sendall(frame(_run(request, service, sessions)))
            del request  # it may hold an upload
    os._exit(0)


def _run(request: Request, service: Service, sessions: dict[int, Any]) -> Any:
    if request.method is None:
        sessions.pop(request.key, None)
        return None
    try:
        if request.key not in sessions:
            sessions[request.key] = request.kind(service)
        return request.method(sessions[request.key], *request.arguments)
    except IvadaptError as error:
        return error
    except Exception:
        return Fault(traceback.format_exc())
