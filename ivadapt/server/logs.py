"""The server's log: a line for each event, with its time and its call's id, as text or JSON."""

import json
import logging
import os
import queue
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import UTC, datetime

CALL_ID: ContextVar[str] = ContextVar("call_id", default="")

_MOST_WAITING_LINES = 10_000
_FLUSH_SECONDS = 1.0
_STANDARD_ERROR = 2


def begin_call() -> None:
    """Give the running task, and those that it starts, a new id in the log."""
    CALL_ID.set(secrets.token_hex(4))


@contextmanager
def server_log(form: str) -> Iterator[None]:
    """Take over this process's log, that of its libraries too, until the block ends."""
    ours, root, handler = logging.getLogger("ivadapt"), logging.getLogger(), _Handler(form)
    console, ours.handlers = ours.handlers, []
    root.addHandler(handler)
    try:
        yield
    finally:
        root.removeHandler(handler)
        ours.handlers = console
        handler.drain()


class _Handler(logging.Handler):
    """Writes on a thread of its own: if nobody reads the log, lines are lost, and no call waits."""

    def __init__(self, form: str) -> None:
        super().__init__()
        self._form = form
        self._lines: queue.Queue[str | None] = queue.Queue(_MOST_WAITING_LINES)
        self._writer = threading.Thread(target=self._write, name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, call, message = record.levelname.lower(), CALL_ID.get(), self.format(record)
        if self._form == "json":
            fields = {"time": time, "level": level, "call": call or None, "message": message}
            line = json.dumps(fields)
        else:
            shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message)
            line = f"{time} {level} [{call or '-'}] {shown}"
        with suppress(queue.Full):
            self._lines.put_nowait(line)

    def drain(self) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(None)
        self._writer.join(_FLUSH_SECONDS)

    def _write(self) -> None:
        for line in iter(self._lines.get, None):
            with suppress(OSError):  # sys.stderr has a lock, which a blocked write would keep
                os.write(_STANDARD_ERROR, f"{line}\n".encode())
