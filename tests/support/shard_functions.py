"""Work for the map-reduce's tests, in a module that workers can import."""

import logging
import os
import signal
import time
import weakref
from pathlib import Path
from typing import ClassVar

import numpy as np

from ivadapt.errors import IvadaptError

log = logging.getLogger("ivadapt.test")


def noise(seed, shard):
    """Values of very different sizes, whose sum shows any change of order."""
    random = np.random.default_rng([seed, shard])
    return random.normal(size=50) * 10 ** random.uniform(-6, 6, 50), [1], {shard % 3: 1}


def process_id(_, shard):
    return os.getpid()


def ordered_name(_, shard):
    return None if shard % 5 == 0 else f"{shard} "


def die_once(marker, shard):
    if shard == 6 and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return noise(0, shard)


def kill_process(pid, shard):
    if shard == 3:
        os.kill(pid, signal.SIGKILL)
    return 1


def die_always(_, shard):
    if shard == 1:
        os.kill(os.getpid(), signal.SIGKILL)


def complain(error, shard):
    log.warning("shard %d is 100%% odd", shard)
    log.debug("too fine to be shown")
    if error and shard == 2:
        raise error
    return 1


def refuse_awkwardly(_, shard):
    class LocalError(IvadaptError):
        pass

    raise LocalError("an error that cannot be pickled")


def surroundings(name, shard):
    from threadpoolctl import threadpool_info

    threads = {pool["num_threads"] for pool in threadpool_info()}
    return Path(name).read_text(), os.environ.get("IVADAPT_NO_PIPES"), threads


def leave_mark(folder, shard):
    (folder / str(shard)).touch()
    return shard


def hang(folder, shard):
    (folder / str(os.getpid())).touch()
    time.sleep(300)


class Counted:
    """Leaves a line in a file each time that it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __setstate__(self, state):
        self.path = state["path"]
        with self.path.open("a") as file:
            file.write(f"{os.getpid()}\n")


class Accumulator:
    """Knows the most of its kind that were ever alive in one process, and who added them."""

    alive: ClassVar = weakref.WeakSet()

    def __init__(self, _=None, shard=None):
        self.__setstate__({"count": 1, "peak": 0, "adders": set()})

    def __setstate__(self, state):
        vars(self).update(state)
        self.alive.add(self)
        self.peak = max(self.peak, len(self.alive))

    def __iadd__(self, other):
        self.count += other.count
        self.peak = max(self.peak, other.peak)
        self.adders |= other.adders | {os.getpid()}
        return self
