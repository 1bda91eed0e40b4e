"""Reading an upload's multipart form, in memory: nothing that a client sends is written to disk."""

import asyncio
import email.message
import email.utils
from dataclasses import dataclass, field

from aiohttp import BodyPartReader, web
from aiohttp.http import HttpProcessingError

from ivadapt.server.options import MEGABYTE, Limits
from ivadapt.server.refusal import Reason, Refusal

_MAX_OTHER_FIELDS = 1000  # beside one for each phrase
_FORM_BYTES = 4096  # room for the form around a file of the greatest size
_CHUNK_BYTES = 1 << 18


@dataclass
class Form:
    """`fields` are in order, those of the URL's query first. A name may come many times."""

    fields: list[tuple[str, str]] = field(default_factory=list)
    audio: bytes | None = None
    file_name: str = ""

    def get(self, name: str, default: str = "") -> str:
        return dict(self.fields).get(name, default)

    def array(self, name: str) -> set[str]:
        return {value for key, value in self.fields if key in (name, f"{name}[]")}


async def read_form(request: web.Request, limits: Limits) -> Form:
    if request.content_type != "multipart/form-data":
        raise Refusal("the body must be multipart/form-data, with the audio as the field `file`")
    try:
        async with asyncio.timeout(limits.max_idle_seconds):
            return await _read_parts(request, limits)
    except TimeoutError:
        message = f"the upload took over {limits.max_idle_seconds:g} s; send a smaller file"
        raise Refusal(message, Reason.IDLE) from None
    except (ValueError, RuntimeError, AssertionError, HttpProcessingError, web.RequestPayloadError):
        # aiohttp's reader has no one error for a malformed body.
        raise Refusal("the multipart form is damaged; send it again") from None


async def _read_parts(request: web.Request, limits: Limits) -> Form:
    def check_size(size: int) -> None:
        if size > limits.max_upload_mb * MEGABYTE + _FORM_BYTES:
            message = f"an upload may hold {limits.max_upload_mb:g} MB; compress it, or cut it"
            raise Refusal(message, Reason.TOO_LARGE, "file")

    check_size(request.content_length or 0)
    form, size, parts = Form(list(request.query.items())), 0, await request.multipart()
    most_fields = limits.max_phrases + _MAX_OTHER_FIELDS
    for _ in range(most_fields):
        if (part := await parts.next()) is None:
            return form
        if not isinstance(part, BodyPartReader):
            raise ValueError("a form within the form")
        chunks = []
        while not part.at_eof():
            chunks.append(await part.read_chunk(_CHUNK_BYTES))
            check_size(size := size + len(chunks[-1]))
        name, file_name = _names(part)
        if name != "file":
            form.fields.append((name, b"".join(chunks).decode()))
        elif form.audio is None:
            form.audio, form.file_name = b"".join(chunks), file_name
        else:
            raise Refusal("the form has several files; send each by itself", param="file")
    raise Refusal(f"a form may hold {most_fields} fields", Reason.TOO_LARGE)


def _names(part: BodyPartReader) -> tuple[str, str]:
    """A part's field and file. aiohttp gives up on a quoted name that has semicolons."""
    header = email.message.Message()
    header["Content-Disposition"] = (
        part.headers.get("Content-Disposition", "").encode(errors="replace").decode()
    )
    name = header.get_param("name", "", "Content-Disposition")
    return email.utils.collapse_rfc2231_value(name), header.get_filename("")
