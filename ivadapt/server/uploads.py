"""OpenAI's `POST /v1/audio/transcriptions`."""

import asyncio
import json
import logging
import math
import zlib
from collections.abc import AsyncIterator, Sequence
from typing import Any

from aiohttp import web

from ivadapt.live.stream import Final
from ivadapt.recognizer import subtitles
from ivadapt.server.answers import answer_fields, channel_field, sentence_fields
from ivadapt.server.forms import Form, read_form
from ivadapt.server.pool import Session
from ivadapt.server.refusal import Refusal
from ivadapt.server.responses import error_body, json_response
from ivadapt.server.sessions import Reply, UploadSession, start_of
from ivadapt.server.settings import Settings
from ivadapt.server.state import State
from ivadapt.server.worker import Lane

log = logging.getLogger(__name__)

_FORMATS = ("json", "verbose_json", "text", *subtitles.FORMATS)
_GRANULARITIES = "timestamp_granularities"
_LEAST_PROBABILITY = 1e-4


async def answer_upload(state: State, request: web.Request) -> web.StreamResponse:
    with state.session(UploadSession) as session:
        form = await read_form(request, state.limits)
        if form.audio is None:
            raise Refusal("the form has no file; send the audio as the field `file`", param="file")
        _check_choices("response_format", {form.get("response_format", "json")}, _FORMATS)
        _check_choices(f"{_GRANULARITIES}[]", form.array(_GRANULARITIES), ("word", "segment"))
        settings = state.settings.from_text(form.fields)
        cut = any(name.startswith("chunking_strategy") for name, _ in form.fields)
        async with state.decoded_uploads:
            arguments = form.audio, form.file_name, settings, cut
            await session.run(Lane.UPLOADS, UploadSession.open, *arguments)
            del arguments
            form.audio, replies = None, _replies(state, session, request, settings)
            if form.get("stream").lower() == "true":
                return await _send_events(state, request, replies, form)
            steps = [reply async for reply in replies]
    answers = sorted((answer for reply in steps for answer in reply.answers), key=start_of)
    return _response([answer.final for answer in answers], steps[-1].seconds, form)


def _check_choices(name: str, given: set[str], known: Sequence[str]) -> None:
    for value in given - set(known):
        raise Refusal(f"{name} is {value!r:.40}; use one of {', '.join(known)}", param=name)


async def _replies(
    state: State, session: Session[UploadSession], request: web.Request, settings: Settings
) -> AsyncIterator[Reply]:
    seconds = 0.0
    while (reply := await session.run(Lane.UPLOADS, UploadSession.advance)) is not None:
        if request.transport is None:
            raise ConnectionResetError("the client has gone")
        state.metrics.audio.inc(reply.seconds - seconds)
        for answer in reply.answers:
            state.record(answer, settings.caller)
        seconds = reply.seconds
        yield reply
    log.info("upload answered, with %.1f s of audio", seconds)


def _response(finals: Sequence[Final], seconds: float, form: Form) -> web.Response:
    spoken, response_format = [f for f in finals if f.words], form.get("response_format", "json")
    if response_format in subtitles.FORMATS:
        return web.Response(
            text="".join(subtitles.subtitles(spoken, response_format)),
            content_type="text/vtt" if response_format == "vtt" else "text/plain",
        )
    summary = _summary(finals, form)
    if response_format == "text":
        return web.Response(text=summary["text"] + "\n")
    details = _details(spoken, seconds, form) if response_format == "verbose_json" else {}
    return json_response(summary | details)


async def _send_events(
    state: State, request: web.Request, replies: AsyncIterator[Reply], form: Form
) -> web.StreamResponse:
    """Server-sent events: a delta for each utterance, and then the whole text."""
    response = web.StreamResponse(headers={"Content-Type": "text/event-stream; charset=utf-8"})
    await response.prepare(request)

    async def send(event: dict[str, Any]) -> None:
        async with asyncio.timeout(state.limits.max_idle_seconds):
            await response.write(f"data: {json.dumps(event)}\n\n".encode())

    finals: list[Final] = []
    try:
        async for reply in replies:
            for final in (answer.final for answer in reply.answers):
                if final.words:
                    space = " " * any(earlier.words for earlier in finals)
                    delta = {"delta": space + final.text, **channel_field(final)}
                    logprobs = _logprobs([final], form, space)
                    await send({"type": "transcript.text.delta", **delta, **logprobs})
                finals.append(final)
        await send({"type": "transcript.text.done", **_summary(finals, form)})
    except Refusal as refusal:
        state.record_refusal(refusal)
        await send(error_body(refusal))
    return response


def _summary(finals: Sequence[Final], form: Form) -> dict[str, Any]:
    """The whole text, and the `value`, the `keys` and the `channels`, where there are any."""
    spoken = [final for final in finals if final.words]
    channels = sorted({n for final in spoken for n in channel_field(final).values()})
    by_channel = [
        {"channel": n, "text": " ".join(f.text for f in spoken if f.words[0].channel == n)}
        for n in channels
    ]
    value = finals[0].value if len(finals) == 1 else None
    text = " ".join(final.text for final in spoken)
    optional = {"keys": "".join(final.keys for final in finals), "channels": by_channel}
    return {
        "text": text,
        **({} if value is None else {"value": value}),
        **{key: given for key, given in optional.items() if given},
        **_logprobs(spoken, form),
    }


def _logprobs(finals: Sequence[Final], form: Form, space: str = "") -> dict[str, Any]:
    """Our tokens are words. As OpenAI's do, they join into the text."""
    if "logprobs" not in form.array("include"):
        return {}
    logprobs = []
    for word in (word for final in finals for word in final.words):
        token, space = space + word.text, " "
        logprobs.append(
            {"token": token, "bytes": [*token.encode()], "logprob": _log(word.confidence)}
        )
    return {"logprobs": logprobs}


def _log(probability: float) -> float:
    return round(math.log(max(probability, _LEAST_PROBABILITY)), 4)


def _details(finals: Sequence[Final], seconds: float, form: Form) -> dict[str, Any]:
    granularities = form.array(_GRANULARITIES)
    details: dict[str, Any] = {
        "task": "transcribe",
        "language": form.get("language", "und"),
        "duration": round(seconds, 3),
    }
    if "word" in granularities:
        words = [
            {"word": word.text, "start": word.start, "end": word.end, "confidence": word.confidence}
            | channel_field(final)
            for final in finals
            for word in final.words
        ]
        details["words"] = sorted(words, key=lambda word: word["start"])
    if granularities != {"word"}:
        details["segments"] = [_segment(number, final) for number, final in enumerate(finals)]
    return details


def _segment(number: int, final: Final) -> dict[str, Any]:
    """Our own fields, and then OpenAI's, of which clients filter by the last three."""
    encoded = final.text.encode()
    return {
        "tags": [],
        **answer_fields(final),
        "alternatives": [sentence_fields(sentence) for sentence in final.alternatives],
        "id": number,
        "seek": 0,
        "start": final.words[0].start,
        "end": final.words[-1].end,
        "text": f" {final.text}",  # clients join segments with nothing between them
        "tokens": [],
        "temperature": 0.0,
        "avg_logprob": round(_log(final.confidence) / len(final.words), 4),
        "compression_ratio": round(len(encoded) / len(zlib.compress(encoded)), 4),
        "no_speech_prob": float(final.rejected),
    }
