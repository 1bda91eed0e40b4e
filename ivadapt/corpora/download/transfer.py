"""Downloading one file, going on from where an earlier attempt stopped."""

import http.client
import logging
import re
import urllib.error
import urllib.request
from pathlib import Path

from tqdm import tqdm

from ivadapt.errors import IvadaptError

log = logging.getLogger(__name__)

ATTEMPTS = 3
TIMEOUT_SECONDS = 60
CHUNK_BYTES = 1 << 16


def fetch(url: str, partial: Path) -> None:
    """Complete `partial`. Attempts are counted only while they bring nothing new."""
    if not url.startswith(("http://", "https://")):
        raise IvadaptError(f"{url}: is not an http or https address; check --url")
    partial.touch()
    failures, most = 0, partial.stat().st_size
    while True:
        try:
            _fetch_rest(url, partial)
            return
        except urllib.error.HTTPError as error:
            reason = f"the server answered {error.code} {error.reason}"
            if error.code == http.HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                if error.headers.get("Content-Range") == f"bytes */{partial.stat().st_size}":
                    return
                partial.write_bytes(b"")
            elif error.code < http.HTTPStatus.INTERNAL_SERVER_ERROR:
                raise IvadaptError(f"{url}: {reason}; give another address with --url") from None
        except (http.client.InvalidURL, ValueError) as error:
            raise IvadaptError(f"{url}: {error}; check --url") from None
        except (
            urllib.error.URLError,
            http.client.HTTPException,
            ConnectionError,
            TimeoutError,
        ) as error:
            reason = str(getattr(error, "reason", error))
        size = partial.stat().st_size
        failures, most = (0, size) if size > most else (failures + 1, most)
        if failures == ATTEMPTS:
            raise IvadaptError(f"{url}: {reason}; run again to resume, or give a mirror with --url")
        log.warning("%s: %s; trying again from byte %d", url, reason, size)


def version_file(partial: Path) -> Path:
    """Where the server's mark of the file's version is kept, so that two are never joined."""
    return partial.with_suffix(".version")


def _fetch_rest(url: str, partial: Path) -> None:
    have, version = partial.stat().st_size, version_file(partial)
    headers = {"User-Agent": "ivadapt"}
    if have:
        headers["Range"] = f"bytes={have}-"
        if version.is_file() and (mark := version.read_text(encoding="latin-1")):
            headers["If-Range"] = mark
    request = urllib.request.Request(url, headers=headers)
    with urllib.request.urlopen(request, timeout=TIMEOUT_SECONDS) as response:
        resumed = re.match(r"bytes (\d+)-", response.headers.get("Content-Range", ""))
        start = int(resumed[1]) if resumed else 0
        if start > have:
            raise ConnectionError("the server sent the wrong part of the file")
        total = None if response.length is None else start + response.length
        bar = tqdm(total=total, initial=start, unit="B", unit_scale=True, disable=None, leave=False)
        with partial.open("ab") as stream, bar:
            stream.truncate(start)
            tag = response.headers.get("ETag", "")
            mark = tag if tag.startswith('"') else response.headers.get("Last-Modified", "")
            version.write_text(mark, encoding="latin-1")
            while chunk := response.read1(CHUNK_BYTES):
                stream.write(chunk)
                bar.update(len(chunk))
    if total is not None and partial.stat().st_size < total:
        raise ConnectionError("the connection closed early")
