"""What the page asks for, and the access rules that every request passes."""

import asyncio
import io
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import soundfile
from aiohttp import web
from aiohttp.typedefs import Handler

from ivadapt.collect.recording import MAX_SECONDS, Recorder, fault_of
from ivadapt.collect.review import Item, Review
from ivadapt.errors import IvadaptError
from ivadapt.io.audio.recording import FULL_SCALE
from ivadapt.io.audio.sources import Audio, load_audio
from ivadapt.io.text import normalize_word
from ivadapt.server.access import check_origin, check_token
from ivadapt.server.options import MAX_RATE, MIN_RATE, Access
from ivadapt.server.refusal import Reason, Refusal
from ivadapt.server.responses import error_response, json_response

if TYPE_CHECKING:
    from ivadapt.recognizer.api import Recognizer

T = TypeVar("T")

_PAGE = {
    "/": ("ivadapt.collect", "index.html", "text/html"),
    "/page/style.css": ("ivadapt.collect", "style.css", "text/css"),
    **{
        f"/page/{name}.js": ("ivadapt.collect", f"{name}.js", "text/javascript")
        for name in ("page", "controls", "record", "review")
    },
    **{
        f"/page/{name}.js": ("ivadapt.server", f"{name}.js", "text/javascript")
        for name in ("common", "capture")
    },
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; media-src blob:; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_ITEMS_SENT = 200
_PROPOSALS = 3
_LONGEST_NAME = 60
_LONGEST_LABEL = 2000


class Routes:
    """`recorder`, `review` and `recognizer` are each None if that job is not wanted."""

    def __init__(
        self,
        access: Access,
        recorder: Recorder | None,
        review: Review | None,
        recognizer: "Recognizer | None",
    ) -> None:
        self._access, self._recognizer = access, recognizer
        self._recorder, self._review = recorder, review
        # A slow proposal must not hold up the saving of a take or a decision.
        self._disk, self._model = ThreadPoolExecutor(1), ThreadPoolExecutor(1)

    def app(self) -> web.Application:
        app = web.Application(
            middlewares=[self._guard], client_max_size=2 * MAX_RATE * (MAX_SECONDS + 1)
        )
        app.add_routes(
            [
                *(web.get(path, _page) for path in _PAGE),
                web.get("/api/jobs", self._jobs),
                web.get("/api/takes", self._takes),
                web.post("/api/takes", self._keep_take),
                web.get("/api/queue", self._queue),
                web.get("/api/queue/{id}/audio", self._audio),
                web.get("/api/queue/{id}/proposals", self._proposals),
                web.post("/api/queue/{id}", self._decide),
                web.post("/api/undo", self._undo),
            ]
        )
        return app

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            check_origin(request, self._access)
            if request.path not in _PAGE:
                check_token(request, self._access)
            response = await handler(request)
        except Refusal as refusal:
            response = error_response(refusal)
        except IvadaptError as error:
            response = error_response(Refusal(str(error)))
        except FileNotFoundError:
            response = error_response(Refusal("That recording is no longer there.", Reason.UNKNOWN))
        response.headers.update(_HEADERS)
        return response

    async def _on_disk(self, function: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.wrap_future(self._disk.submit(function, *arguments))

    async def _jobs(self, request: web.Request) -> web.Response:
        recorder = self._recorder
        return json_response(
            {
                "prompts": recorder.prompts if recorder else [],
                "takes": recorder.takes if recorder else 0,
                "max_seconds": MAX_SECONDS,
                "review": bool(self._review),
                "model": bool(self._recognizer),
            }
        )

    async def _takes(self, request: web.Request) -> web.Response:
        done = await self._on_disk(_offered(self._recorder).done, _speaker(request))
        return json_response({"done": done})

    async def _keep_take(self, request: web.Request) -> web.Response:
        """The body is 16-bit little-endian samples."""
        recorder, speaker = _offered(self._recorder), _speaker(request)
        if (prompt := request.query.get("prompt", "")) not in recorder.prompts:
            raise Refusal("The prompts have changed. Reload the page.")
        take = _number(request, "take", 1, recorder.takes)
        rate, body = _number(request, "rate", MIN_RATE, MAX_RATE), await request.read()
        audio = Audio(np.frombuffer(body, "<i2", len(body) // 2).astype(np.float32), rate)
        if audio.seconds > MAX_SECONDS + 1:
            raise Refusal(f"A take may last {MAX_SECONDS} s at most.", Reason.TOO_LARGE)
        if not (fault := fault_of(audio)):
            try:
                await self._on_disk(recorder.keep, speaker, prompt, take, audio)
            except IvadaptError as error:  # the page keeps the take, and can send it again
                raise Refusal(str(error), Reason.FAULT) from None
        return json_response({"fault": fault})

    async def _queue(self, request: web.Request) -> web.Response:
        review = _offered(self._review)
        items = await self._on_disk(review.waiting)
        words = await self._on_disk(review.known_words)
        return json_response(
            {
                "items": list(map(_described, items[:_ITEMS_SENT])),
                "waiting": len(items),
                "words": words,
                "undo": review.can_undo,
            }
        )

    async def _load(self, request: web.Request) -> Audio:
        item = await self._on_disk(_offered(self._review).item, request.match_info["id"])
        return await asyncio.to_thread(load_audio, item.source)

    async def _audio(self, request: web.Request) -> web.Response:
        audio, wav = await self._load(request), io.BytesIO()
        soundfile.write(wav, (audio.samples / FULL_SCALE).clip(-1, 1), audio.rate, format="WAV")
        return web.Response(body=wav.getvalue(), content_type="audio/wav")

    async def _proposals(self, request: web.Request) -> web.Response:
        recognizer, audio = _offered(self._recognizer), await self._load(request)
        samples = audio.samples.clip(-FULL_SCALE, FULL_SCALE - 1).astype(np.int16)
        transcript = await asyncio.wrap_future(
            self._model.submit(
                recognizer.transcribe, samples, audio.rate, reject=False, nbest=_PROPOSALS
            )
        )
        texts = [transcript.text, *(other.text for other in transcript.alternatives)]
        return json_response({"proposals": list(filter(None, dict.fromkeys(texts)))})

    async def _decide(self, request: web.Request) -> web.Response:
        """The body is {"words": "..."} for a label, or {"drop": true}."""
        try:
            body = await request.json()
        except (ValueError, LookupError, RecursionError):
            body = None
        match body:
            case {"drop": True}:
                words = None
            case {"words": str(typed)} if len(typed) <= _LONGEST_LABEL:
                words = " ".join(filter(None, map(normalize_word, typed.split())))
            case _:
                raise Refusal(f"Give words of up to {_LONGEST_LABEL} characters, or drop it.")
        await self._on_disk(_offered(self._review).decide, request.match_info["id"], words)
        return json_response({})

    async def _undo(self, request: web.Request) -> web.Response:
        review = _offered(self._review)
        item = await self._on_disk(review.undo)
        return json_response({"item": _described(item), "undo": review.can_undo})


async def _page(request: web.Request) -> web.Response:
    package, name, content_type = _PAGE[request.path]
    text = resources.files(package).joinpath("page", name).read_text("utf-8")
    return web.Response(text=text, content_type=content_type)


def _offered(job: T | None) -> T:
    if job is None:
        raise Refusal("collect was not started for this job.", Reason.UNKNOWN)
    return job


def _speaker(request: web.Request) -> str:
    name = " ".join(normalize_word(request.query.get("speaker", "")).split())
    if not (any(map(str.isalnum, name)) and name.isprintable() and len(name) <= _LONGEST_NAME):
        raise Refusal(f"Give a name of up to {_LONGEST_NAME} letters or digits.")
    return name


def _number(request: web.Request, name: str, least: int, most: int) -> int:
    text = request.query.get(name, "")
    if not (text.isdecimal() and len(text) < 9 and least <= int(text) <= most):
        raise Refusal(f"{name} must be a whole number from {least} to {most}.")
    return int(text)


def _described(item: Item) -> dict[str, Any]:
    name = "/".join(Path(item.source.location).parts[-2:])
    return {
        "id": item.id,
        "name": name.encode(errors="replace").decode(),
        "suspect": item.is_suspect,
        "words": item.words,
        "heard": item.heard,
        "remark": item.remark,
        "confidence": item.confidence,
    }
