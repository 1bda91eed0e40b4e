"""A worker process that ignores Ctrl-C, computes on one thread, and dies with its parent."""

import multiprocessing
import os
import signal
import socket
import threading
from collections.abc import Callable
from multiprocessing import resource_tracker
from typing import Any

from tqdm import tqdm

from ivadapt.parallel import wire
from ivadapt.parallel.threads import hold_blas_to_one_thread


class Child:
    """Runs `target(ends, *arguments)` in a new process. `ends` are sockets, paired with ours."""

    def __init__(self, target: Callable[..., None], *arguments: Any, channels: int = 1) -> None:
        pairs = [wire.open_pair() for _ in range(channels)]
        self.ends, theirs = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
        # A forked child would hold the parent's output pipes open, and share its file offsets.
        context = multiprocessing.get_context("spawn")
        self.process = context.Process(target=_run, args=(target, theirs, arguments), daemon=True)
        # Ctrl-C is the parent's to handle, so the child inherits it blocked. The tracker
        # starts first, because starting it lifts the block.
        resource_tracker.ensure_running()
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            self.process.start()
        finally:
            for end in theirs:
                end.close()
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def stop(self) -> str:
        """End the process, and say how it ended."""
        self.process.kill()
        self.process.join()
        for end in self.ends:
            end.close()
        code = self.process.exitcode or 0
        return f"signal {-code}" if code < 0 else f"exit status {code}"


def _run(target: Callable[..., None], ends: list[socket.socket], arguments: tuple[Any]) -> None:
    hold_blas_to_one_thread()
    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a killed process would leak
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    target(ends, *arguments)


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
