"""What the two protocols share: the pool, the limits on sessions, and the counting."""

import asyncio
import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from ivadapt.server.metrics import Metrics
from ivadapt.server.options import Deployment
from ivadapt.server.pool import Kind, Pool, Session
from ivadapt.server.refusal import Reason, Refusal
from ivadapt.server.sessions import Call, Reply, Upload
from ivadapt.server.settings import SettingsReader

log = logging.getLogger(__name__)

# Samples take far more room than the file that they came in, so further uploads wait as files.
_DECODED_UPLOADS_A_PROCESS = 4


class State:
    def __init__(
        self, deployment: Deployment, pool: Pool, settings: SettingsReader, metrics: Metrics
    ) -> None:
        self.deployment, self.limits = deployment, deployment.limits
        self.pool, self.settings, self.metrics = pool, settings, metrics
        self.stop_time: float | None = None  # by the loop's clock, once a signal has come
        self.waits: set[asyncio.Timeout] = set()  # of the calls that wait for a message
        self.decoded_uploads = asyncio.Semaphore(_DECODED_UPLOADS_A_PROCESS * pool.size)
        self.open: Counter[type] = Counter()
        self._most: dict[type, int] = {Call: self.limits.max_calls, Upload: self.limits.max_uploads}
        for kind in self._most:
            metrics.open.labels(kind.__name__.lower())

    @contextmanager
    def session(self, kind: type[Kind]) -> Iterator[Session[Kind]]:
        name = kind.__name__.lower()
        if self.stop_time is not None:
            raise Refusal("the server is stopping; try again", Reason.BUSY)
        if self.open[kind] >= self._most[kind]:
            message = f"the server takes {self._most[kind]} {name}s at once; try again"
            raise Refusal(message, Reason.BUSY)
        with self.pool.session(kind) as session, self.metrics.open.labels(name).track_inprogress():
            self.metrics.sessions.labels(name).inc()
            self.open[kind] += 1
            try:
                yield session
            finally:
                self.open[kind] -= 1

    def record(self, reply: Reply, seconds_before: float) -> None:
        self.metrics.audio.inc(reply.seconds - seconds_before)
        for final in reply.finals:
            self.metrics.finals.labels("rejected" if final.rejected else "words").inc()
            if self.deployment.options.log_words:
                log.info("heard %r with confidence %.2f", final.text, final.confidence)
