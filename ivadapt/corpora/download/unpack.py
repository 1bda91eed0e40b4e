"""Unpacking a stranger's archive: only plain files, and only inside the destination."""

import logging
import lzma
import shutil
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from gzip import BadGzipFile
from pathlib import Path, PurePosixPath
from typing import IO

from ivadapt.errors import IvadaptError

log = logging.getLogger(__name__)

# The largest open corpus here unpacks to under 1 GB in 12,000 files.
MAX_BYTES = 20 << 30
MAX_FILES = 1_000_000
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, BadGzipFile, EOFError, zlib.error, lzma.LZMAError)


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
