"""What all protocols share: the loaded model, who is let in and for how long, and the records."""

import asyncio
import logging
import math
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager

from ivadapt.corpora.capture import CaptureFolder
from ivadapt.server.capacity import Capacity
from ivadapt.server.logs import CALL_ID
from ivadapt.server.metrics import Metrics
from ivadapt.server.options import Deployment
from ivadapt.server.pool import Kind, Pool, Session
from ivadapt.server.refusal import Reason, Refusal, TimeUp
from ivadapt.server.sessions import Answer, CallSession, ForgettingSession, UploadSession
from ivadapt.server.settings import SettingsReader
from ivadapt.server.worker import Lane

log = logging.getLogger(__name__)

# Samples take far more room than the file that they came in, so further uploads wait as files.
_DECODED_UPLOADS_A_PROCESS = 4
_NAMES: dict[type, str] = {CallSession: "call", UploadSession: "upload"}


class State:
    def __init__(
        self, deployment: Deployment, pool: Pool, metrics: Metrics, captures: CaptureFolder | None
    ) -> None:
        self.deployment, self.limits = deployment, deployment.limits
        self.metrics, self.captures = metrics, captures
        self.capacity = Capacity(pool.size, self.limits.max_load, pool.offer.costs)
        self.decoded_uploads = asyncio.Semaphore(_DECODED_UPLOADS_A_PROCESS * pool.size)
        self.open: Counter[type] = Counter()
        self.stop_time: float | None = None  # by the loop's clock, once a signal has come
        self.on_forget: set[Callable[[str], None]] = set()
        self._waits: set[asyncio.Timeout] = set()
        self.use(pool)
        metrics.capacity.set_function(lambda: min(self.capacity.most_calls, self.limits.max_calls))
        metrics.backlog.set_function(lambda: self.capacity.backlog)
        if captures:
            metrics.captures.labels("written").set_function(lambda: captures.written)
            metrics.captures.labels("lost").set_function(lambda: captures.lost)

    def use(self, pool: Pool) -> None:
        """Give new sessions to this pool."""
        self.pool, self.settings = pool, SettingsReader(self.deployment, pool.offer.systems)
        self.capacity.expect(pool.offer.costs)

    def why_full(self, kind: type) -> str | None:
        """Why one more session of this kind cannot be taken, if it cannot."""
        is_call = kind is CallSession
        most = self.limits.max_calls if is_call else self.limits.max_uploads
        if self.open[kind] >= most:
            return f"it takes {most} {_NAMES[kind]}s at once"
        return self.capacity.why_full() if is_call else self.capacity.why_late()

    @contextmanager
    def session(self, kind: type[Kind]) -> Iterator[Session[Kind]]:
        if self.stop_time is not None:
            raise Refusal("the server is stopping; try again", Reason.STOPPING)
        if why := self.why_full(kind):
            raise Refusal(f"the server is full: {why}; try again", Reason.BUSY)
        name = _NAMES[kind]
        with self.pool.session(kind) as session, self.metrics.open.labels(name).track_inprogress():
            self.metrics.sessions.labels(name).inc()
            self.open[kind] += 1
            try:
                yield session
            finally:
                self.open[kind] -= 1

    @asynccontextmanager
    async def waiting(self, seconds: float) -> AsyncIterator[None]:
        """Raise `TimeUp` if the block takes longer than `seconds`, or the server stops first."""
        now, stop_time = asyncio.get_running_loop().time(), self.stop_time or math.inf
        try:
            if now >= stop_time:  # a client that never pauses would not time out
                raise TimeoutError
            async with asyncio.timeout_at(min(now + seconds, stop_time)) as wait:
                self._waits.add(wait)
                try:
                    yield
                finally:
                    self._waits.remove(wait)
        except TimeoutError:
            if self.stop_time is not None and self.stop_time <= now + seconds:
                raise TimeUp("the server is stopping", Reason.STOPPING) from None
            raise TimeUp(f"nothing came for {seconds:g} s; connect again", Reason.IDLE) from None

    def stop_in(self, seconds: float) -> None:
        """Take no more sessions, and end the calls that are still open after this long."""
        self.stop_time = asyncio.get_running_loop().time() + seconds
        for wait in self._waits:
            if not wait.expired():
                wait.reschedule(min(self.stop_time, wait.when() or self.stop_time))

    def record(self, answer: Answer, caller: str) -> str | None:
        """Count, log and capture an answer. Returns its capture's name, if it has one."""
        final = answer.final
        outcome = "no_input" if final.no_input else "keys" if final.keys else "words"
        self.metrics.finals.labels("rejected" if final.rejected else outcome).inc()
        if self.deployment.options.log_words:
            words = "a private answer" if answer.is_secret else repr(final.text)
            log.info("heard %s with confidence %.2f", words, final.confidence)
        if self.captures is None or final.audio is None:
            return None
        return self.captures.add(
            final.audio,
            answer.rate,
            answer=final.text,
            confidence=final.confidence,
            grammar=answer.grammar,
            guess=final.alternatives[0].text if final.rejected and final.alternatives else "",
            caller=caller or None,
            call=CALL_ID.get(),
        )

    async def forget(self, caller: str) -> None:
        """Delete a caller's profile and captures. A call in progress keeps nothing more."""
        for notify in self.on_forget:
            notify(caller)
        with self.pool.session(ForgettingSession) as session:
            await session.run(Lane.PROFILES, ForgettingSession.forget, caller)
        if self.captures:
            self.captures.forget(caller)
            await asyncio.to_thread(self.captures.flush)

    def record_refusal(self, refusal: Refusal) -> None:
        """A message that may quote the client's words is left out of the log."""
        self.metrics.refusals.labels(refusal.reason.label).inc()
        is_quoting = refusal.param in ("phrase_list", "correct", "dtmf")
        why = f"its {refusal.param}" if is_quoting else refusal
        log.info("refused (%s): %s", refusal.reason.label, why)
