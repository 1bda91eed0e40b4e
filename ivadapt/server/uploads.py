"""OpenAI's `POST /v1/audio/transcriptions`."""

import asyncio
import json
import math
import zlib
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from aiohttp import BodyPartReader, web
from aiohttp.http import HttpProcessingError

from ivadapt.live.stream import Final
from ivadapt.recognizer import subtitles
from ivadapt.server.options import MEGABYTE
from ivadapt.server.pool import Session
from ivadapt.server.refusal import Reason, Refusal
from ivadapt.server.responses import error_body, json_response
from ivadapt.server.sessions import Reply, Upload
from ivadapt.server.state import State
from ivadapt.server.worker import Lane

_FORMATS = ("json", "verbose_json", "text", *subtitles.FORMATS)
_GRANULARITIES = "timestamp_granularities[]"
_MAX_FIELDS = 2000
_FORM_BYTES = 4096  # room for the form around a file of the greatest size
_CHUNK_BYTES = 1 << 18


@dataclass
class _Form:
    audio: bytes | None = None
    file_name: str = ""
    fields: dict[str, str] = field(default_factory=dict)
    granularities: set[str] = field(default_factory=set)


async def answer_upload(state: State, request: web.Request) -> web.StreamResponse:
    with state.session(Upload) as session:
        form = await _read_form(state, request)
        if form.audio is None:
            raise Refusal("the form has no file; send the audio as the field `file`", param="file")
        response_format = form.fields.get("response_format", "json")
        _check_choices("response_format", {response_format}, _FORMATS)
        _check_choices(_GRANULARITIES, form.granularities, ("word", "segment"))
        settings = state.settings.from_text(form.fields)
        cut = any(name.startswith("chunking_strategy") for name in form.fields)
        async with state.decoded_uploads:
            await session.run(Lane.UPLOADS, Upload.open, form.audio, form.file_name, settings, cut)
            form.audio, replies = None, _replies(state, session, request)
            if form.fields.get("stream", "").lower() == "true":
                return await _send_events(state, request, replies)
            finals, seconds = [], 0.0
            async for reply in replies:
                finals += reply.finals
                seconds = reply.seconds
    text = " ".join(final.text for final in finals)
    if response_format == "json":
        return json_response({"text": text})
    if response_format == "verbose_json":
        return json_response({"text": text, **_details(finals, seconds, form)})
    if response_format == "text":
        return web.Response(text=text + "\n")
    return web.Response(
        text="".join(subtitles.subtitles(finals, response_format)),
        content_type="text/vtt" if response_format == "vtt" else "text/plain",
    )


def _check_choices(name: str, given: set[str], known: Sequence[str]) -> None:
    for value in given - set(known):
        raise Refusal(f"{name} is {value!r:.40}; use one of {', '.join(known)}", param=name)


async def _read_form(state: State, request: web.Request) -> _Form:
    limits = state.limits
    if request.content_type != "multipart/form-data":
        raise Refusal("the body must be multipart/form-data, with the audio as the field `file`")
    try:
        async with asyncio.timeout(limits.max_idle_seconds):
            return await _read_parts(request, limits.max_upload_mb)
    except TimeoutError:
        message = f"the upload took over {limits.max_idle_seconds:g} s; send a smaller file"
        raise Refusal(message, Reason.IDLE) from None
    except (ValueError, RuntimeError, AssertionError, HttpProcessingError, web.RequestPayloadError):
        # aiohttp's reader has no one error for a malformed body.
        raise Refusal("the multipart form is damaged; send it again") from None


async def _read_parts(request: web.Request, max_mb: float) -> _Form:
    """The form stays in memory: nothing that a client sends is written to disk."""
    too_large = Refusal(
        f"an upload may hold {max_mb:g} MB; compress it, or cut it", Reason.TOO_LARGE, "file"
    )
    form, room, parts = _Form(), max_mb * MEGABYTE + _FORM_BYTES, await request.multipart()
    if (request.content_length or 0) > room:
        raise too_large
    for _ in range(_MAX_FIELDS):
        if (part := await parts.next()) is None:
            return form
        if not isinstance(part, BodyPartReader):
            raise ValueError("a form within the form")
        value = bytearray()
        while not part.at_eof():
            value += await part.read_chunk(_CHUNK_BYTES)
            if len(value) > room:
                raise too_large
        room -= len(value)
        if part.name == "file":
            form.audio, form.file_name = bytes(value), part.filename or ""
        elif part.name in (_GRANULARITIES, _GRANULARITIES.rstrip("[]")):
            form.granularities.add(value.decode())
        else:
            form.fields[part.name or ""] = value.decode()
    raise Refusal(f"a form may hold {_MAX_FIELDS} fields", Reason.TOO_LARGE)


async def _replies(
    state: State, session: Session[Upload], request: web.Request
) -> AsyncIterator[Reply]:
    seconds = 0.0
    while (reply := await session.run(Lane.UPLOADS, Upload.advance)) is not None:
        if request.transport is None:
            raise ConnectionResetError("the client has gone")
        state.record(reply, seconds)
        seconds = reply.seconds
        yield reply


async def _send_events(
    state: State, request: web.Request, replies: AsyncIterator[Reply]
) -> web.StreamResponse:
    """Server-sent events: a delta for each utterance, and then the whole text."""
    response = web.StreamResponse(headers={"Content-Type": "text/event-stream; charset=utf-8"})
    await response.prepare(request)

    async def send(event: dict[str, Any]) -> None:
        async with asyncio.timeout(state.limits.max_idle_seconds):
            await response.write(f"data: {json.dumps(event)}\n\n".encode())

    text = ""
    try:
        async for reply in replies:
            for final in reply.finals:
                delta = f" {final.text}" if text else final.text
                await send({"type": "transcript.text.delta", "delta": delta})
                text += delta
        await send({"type": "transcript.text.done", "text": text})
    except Refusal as refusal:
        await send(error_body(refusal))
    return response


def _details(finals: Sequence[Final], seconds: float, form: _Form) -> dict[str, Any]:
    details: dict[str, Any] = {
        "task": "transcribe",
        "language": form.fields.get("language", "und"),
        "duration": round(seconds, 3),
    }
    if "word" in form.granularities:
        details["words"] = [
            {"word": word.text, "start": word.start, "end": word.end, "confidence": word.confidence}
            for final in finals
            for word in final.words
        ]
    if form.granularities != {"word"}:
        details["segments"] = [_segment(number, final) for number, final in enumerate(finals)]
    return details


def _segment(number: int, final: Final) -> dict[str, Any]:
    """OpenAI's fields, of which clients filter by the last three, and then our own."""
    encoded = final.text.encode()
    return {
        "id": number,
        "seek": 0,
        "start": final.words[0].start,
        "end": final.words[-1].end,
        "text": final.text,
        "tokens": [],
        "temperature": 0.0,
        "avg_logprob": round(math.log(max(final.confidence, 1e-4)) / len(final.words), 4),
        "compression_ratio": round(len(encoded) / len(zlib.compress(encoded)), 4),
        "no_speech_prob": float(final.rejected),
        "confidence": final.confidence,
        "rejected": final.rejected,
        "tags": final.tags,
        "alternatives": [{"text": a.text, "confidence": a.confidence} for a in final.alternatives],
        **({"unadapted": final.unadapted.text} if final.unadapted else {}),
    }
