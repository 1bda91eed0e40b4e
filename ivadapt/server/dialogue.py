"""One call, whatever its protocol: settings, audio and keys go in, and finals come out."""

import logging
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from typing import Any

from ivadapt.live.stream import Final
from ivadapt.server.capacity import Pace
from ivadapt.server.pool import Session
from ivadapt.server.refusal import Reason, Refusal, TimeUp
from ivadapt.server.sessions import CONFIRMABLE_ANSWERS, CallSession, Prompt, Reply
from ivadapt.server.settings import Settings
from ivadapt.server.state import State
from ivadapt.server.worker import Lane

log = logging.getLogger(__name__)

# A long message is decoded in turns, between which the other calls of its process go on.
_TURN_BYTES = 16_000
_GATHERED_SECONDS = 0.1  # a stream works in steps of this length, so less would be a wasted trip
_KEYS = frozenset("0123456789*#ABCDabcd")
_MAX_KEYS = 200


@asynccontextmanager
async def open_dialogue(state: State, is_gone: Callable[[], bool]) -> AsyncIterator["Dialogue"]:
    """A new call, or a `Refusal` if there is no room. `is_gone` says if the client has hung up."""
    with state.session(CallSession) as session:
        dialogue = Dialogue(state, session, is_gone)
        state.capacity.calls.add(dialogue.pace)
        state.on_forget.add(dialogue.forget)
        try:
            yield dialogue
        finally:
            state.on_forget.remove(dialogue.forget)
            state.capacity.calls.remove(dialogue.pace)
            with suppress(Refusal):
                await dialogue.save_profile()
            log.info("call ended, after %.1f s of audio", dialogue.last.seconds)


class Dialogue:
    """`last` is the session's latest reply. A call keeps its model and `reader` over a reload."""

    def __init__(
        self, state: State, session: Session[CallSession], is_gone: Callable[[], bool]
    ) -> None:
        self.reader, self.settings = state.settings, state.settings.defaults
        self.last, self.pace = Reply(), Pace(state.capacity.awake)
        self._state, self._session, self._is_gone = state, session, is_gone
        self._began = self._replied_at = time.monotonic()
        self._gathered, self._played = b"", b""
        self._profile_of, self._has_learnt, self._is_forgotten = "", False, False
        self._gap: float | None = None  # before the next audio, if that begins a question
        self._spoken: deque[tuple[Final, str | None]] = deque(maxlen=CONFIRMABLE_ANSWERS)

    @property
    def seconds_left(self) -> float:
        spent = max(self.last.seconds, time.monotonic() - self._began)
        return self._state.limits.max_call_seconds - spent

    def check_length(self) -> None:
        if self.seconds_left < 0:
            limit = self._state.limits.max_call_seconds
            raise TimeUp(f"a call may last {limit:g} s; connect again", Reason.TOO_LARGE)

    async def configure(self, settings: Settings) -> None:
        """The settings hold from the next utterance. If they are refused, the old ones stay."""
        if self._state.deployment.storage.profiles and settings.caller != self._profile_of:
            await self._session.run(Lane.PROFILES, CallSession.use_profile, settings.caller)
            self._profile_of = settings.caller
        if not await self._session.run(Lane.CALLS, CallSession.configure, settings, False):
            await self._session.run(Lane.LOADING, CallSession.configure, settings, True)
        if settings.call_id != self.settings.call_id:
            log.info("the client's id for this call is %r", settings.call_id)
        self.settings = settings
        if settings.prompt_seconds is not None:
            self.ask()

    def ask(self, gap: float = 0.0) -> None:
        """The next audio or key begins a question, `gap` seconds after the last audio."""
        self._gap, self._gathered, self._played = max(gap, self._gap or 0.0), b"", b""

    def play(self, audio: bytes) -> None:
        """Take what the caller is being played, so that its echo is ignored."""
        self._played = (self._played + audio)[-_TURN_BYTES:]

    async def gather(self, audio: bytes) -> list[Final]:
        """As `hear`, for a protocol whose frames are short, and need no reply."""
        self._gathered += audio
        is_enough = len(self._gathered) >= _GATHERED_SECONDS * self.settings.bytes_a_second
        return await self.hear(b"") if is_enough else []

    async def hear(self, audio: bytes) -> list[Final]:
        """Take audio of any length, and give the answers that ended in it."""
        await self.save_profile()  # not before the last answer was sent, which it would delay
        capacity, began, before = self._state.capacity, time.monotonic(), self.last.seconds
        audio, self._gathered, finals = self._gathered + audio, b"", []
        for start in range(0, len(audio) or 1, _TURN_BYTES):
            if start and self._is_gone():
                raise ConnectionResetError("the client has gone")
            turn, earlier = audio[start : start + _TURN_BYTES], self.last
            played, self._played = self._played, b""
            finals += await self._step(CallSession.accept, self._prompt(), turn, played)
            is_speech, seconds = earlier.in_utterance or self.last.in_utterance, self.last.seconds
            capacity.spent(self.last.cpu, seconds - earlier.seconds, is_speech, seconds)
            self.pace.heard_at = capacity.awake
        idle, self._replied_at = began - self._replied_at, time.monotonic()
        delay = self.pace.delay(idle, self._replied_at - began, self.last.seconds - before)
        self._state.metrics.audio.inc(self.last.seconds - before)
        if finals:
            self._state.metrics.final_latency.observe(delay)
        return finals

    async def press(self, keys: Any, is_whole: bool = False) -> list[Final]:
        """Take keys that came as an event. If `is_whole`, they are all of the answer."""
        keys = str(keys) if type(keys) is int else keys
        if not (isinstance(keys, str) and 0 < len(keys) <= _MAX_KEYS and _KEYS.issuperset(keys)):
            raise Refusal("dtmf must be keys: 0 to 9, *, # and A to D", param="dtmf")
        finals = await self._flush()
        return finals + await self._step(CallSession.press, self._prompt(), keys, is_whole)

    async def wait(self, seconds: float) -> list[Final]:
        """Run the timers over some seconds in which no audio came."""
        return await self._step(CallSession.wait, seconds)

    async def finish(self) -> list[Final]:
        """End the open utterance now. One that a new question has cut off gives nothing."""
        finals = await self._flush()
        return finals if self._gap is not None else finals + await self._step(CallSession.finish)

    async def confirm(self, message: Mapping[str, Any]) -> None:
        """Label a spoken answer: as right, or with the words that the message has in `correct`.

        Its `confirm` counts back, so that 2 is the answer before a "yes". True is 1.
        """
        count, text = str(message.get("confirm", 1)).lower(), message.get("correct")
        if not isinstance(text, str | None):
            raise Refusal("correct must be the words that were said", param="correct")
        choices = {"true": 1, "yes": 1} | {str(n): n for n in range(1, CONFIRMABLE_ANSWERS + 1)}
        if not 1 <= (back := choices.get(count, 0)) <= len(self._spoken):
            known = f"true, or a count back from 1 to {CONFIRMABLE_ANSWERS}"
            raise Refusal(f"there is no such answer; confirm must be {known}", param="confirm")
        final, capture = self._spoken[-back]
        if text is None and final.rejected:
            raise Refusal("that answer was [unk]; send correct, with the words", param="confirm")
        if capture and self._state.captures:
            self._state.captures.label(capture, final.text if text is None else text)
        if self._profile_of:
            self._has_learnt = True
            try:
                await self._session.run(Lane.LOADING, CallSession.confirm, back, text)
            except Refusal as refusal:
                if refusal.reason is Reason.FAULT:
                    raise
                log.info("the profile cannot learn from that label")  # a capture still keeps it
            await self.save_profile()

    async def save_profile(self) -> None:
        if self._has_learnt and self._profile_of:
            self._has_learnt = False
            await self._session.run(Lane.PROFILES, CallSession.save_profile)

    def forget(self, caller: str) -> None:
        """Capture no more of this call, if it is that caller's."""
        self._is_forgotten |= caller == self.settings.caller

    def _prompt(self) -> Prompt | None:
        """The start of a question, if one is due. A prompt's length holds for one question."""
        if self._gap is None:
            return None
        prompt, self._gap = Prompt(self.settings.prompt_seconds, self._gap), None
        self.settings = replace(self.settings, prompt_seconds=None)
        return prompt

    async def _flush(self) -> list[Final]:
        return await self.hear(b"") if self._gathered else []

    async def _step(self, method: Callable[..., Reply], *arguments: Any) -> list[Final]:
        self.last, finals = await self._session.run(Lane.CALLS, method, *arguments), []
        for answer in self.last.answers:
            finals.append(final := replace(answer.final, audio=None))
            kept = answer._replace(final=final) if self._is_forgotten else answer
            capture = self._state.record(kept, self.settings.caller)
            if final.words:
                self._spoken.append((final, capture))
                self._has_learnt = True
        return finals
