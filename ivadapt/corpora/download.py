"""Bringing an open corpus from its publisher into a folder.

A download goes on from where an earlier attempt stopped. Only an archive's plain files are
unpacked, and only inside the destination.
"""

import hashlib
import http.client
import logging
import lzma
import re
import shutil
import stat
import tarfile
import tempfile
import urllib.error
import urllib.request
import zipfile
import zlib
from collections.abc import Iterator
from gzip import BadGzipFile
from pathlib import Path, PurePosixPath
from typing import IO

from tqdm import tqdm

from ivadapt.corpora.options import OPEN_CORPORA, LayoutOptions
from ivadapt.corpora.reading import find_layout
from ivadapt.errors import IvadaptError

log = logging.getLogger(__name__)

ATTEMPTS = 3
TIMEOUT_SECONDS = 60
CHUNK_BYTES = 1 << 16
# The largest open corpus here unpacks to under 1 GB in 12,000 files.
MAX_BYTES = 20 << 30
MAX_FILES = 1_000_000
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, BadGzipFile, EOFError, zlib.error, lzma.LZMAError)


def fetch(url: str, partial: Path) -> None:
    """Download what the file `partial` still lacks. Fails after some attempts that add nothing."""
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


def unpack(archive: Path, destination: Path, source: str) -> None:
    """Unpack a zip or tar file. Permissions and owners are not carried over."""
    total = 0
    try:
        members = _zip_members if zipfile.is_zipfile(archive) else _tar_members
        for count, (name, size, stream) in enumerate(members(archive)):
            path = PurePosixPath(name.replace("\\", "/"))
            if (
                path.is_absolute()
                or ".." in path.parts
                or ":" in name.split("/")[0]
                or not path.parts
            ):
                raise IvadaptError(f"{source}: {name!r} would leave the folder; use another --url")
            total += size
            if total > MAX_BYTES or count >= MAX_FILES:
                raise IvadaptError(
                    f"{source}: unpacks to more than {MAX_BYTES >> 30} GiB or {MAX_FILES} files, "
                    "which is not this corpus; use another --url"
                )
            if stream is None:
                log.warning("%s: left out %r, which is a link or a device", source, name)
                continue
            (destination / path).parent.mkdir(parents=True, exist_ok=True)
            with (destination / path).open("wb") as file:
                shutil.copyfileobj(stream, file)
    except _DAMAGE as error:
        reason = str(error).splitlines()[0].rstrip(":")
        raise IvadaptError(
            f"{source}: is not a whole zip or tar archive ({reason}); run again, or check --url"
        ) from None


Member = tuple[str, int, IO[bytes] | None]


def _tar_members(archive: Path) -> Iterator[Member]:
    with tarfile.open(archive) as tar:
        for member in tar:
            if not member.isdir():
                yield member.name, member.size, tar.extractfile(member) if member.isfile() else None
        # A compressed file's checksum is only tested at its very end.
        while tar.fileobj.read(1 << 20):
            pass


def _zip_members(archive: Path) -> Iterator[Member]:
    with zipfile.ZipFile(archive) as zipped:
        for member in zipped.infolist():
            if stat.S_ISLNK(member.external_attr >> 16):
                yield member.filename, 0, None
            elif not member.is_dir():
                with zipped.open(member) as stream:
                    yield member.filename, member.file_size, stream


def download_corpus(name: str, destination: Path, url: str | None = None) -> None:
    """Make `destination` the corpus's own folder; it appears only when complete."""
    if destination.exists() and (not destination.is_dir() or any(destination.iterdir())):
        if _corpus_root(destination, name) is None:
            raise IvadaptError(f"{destination}: holds other files; choose a new or empty folder")
        log.info("%s: holds %s already", destination, name)
        return
    url = url or OPEN_CORPORA[name]
    destination = destination.resolve()
    destination.parent.mkdir(parents=True, exist_ok=True)
    # Named after the address, so that parts from different mirrors are never joined.
    digest = hashlib.sha256(url.encode()).hexdigest()[:8]
    partial = destination.with_name(f"{destination.name}.{digest}.part")
    log.info("downloading %s", url)
    try:
        fetch(url, partial)
    finally:
        if partial.exists() and not partial.stat().st_size:
            _discard(partial)
    try:
        _install(partial, name, destination, url)
    except IvadaptError:
        _discard(partial)  # it is complete and wrong, so resuming would not help
        raise
    _discard(partial)
    log.info("%s: holds %s; see its licence for the terms of use", destination, name)


def _install(archive: Path, name: str, destination: Path, url: str) -> None:
    if not archive.exists():
        raise IvadaptError(f"{url}: is empty; check --url")
    with tempfile.TemporaryDirectory(prefix=".unpacking-", dir=destination.parent) as scratch:
        unpacked = Path(scratch, name)
        unpack(archive, unpacked, url)
        root = _corpus_root(unpacked, name)
        if root is None:
            raise IvadaptError(f"{url}: does not hold {name}; check --url")
        root.replace(destination)


def _corpus_root(folder: Path, name: str) -> Path | None:
    try:
        return find_layout(folder, LayoutOptions(layout=name))[1].root
    except IvadaptError:
        return None


def _discard(partial: Path) -> None:
    partial.unlink(missing_ok=True)
    version_file(partial).unlink(missing_ok=True)
