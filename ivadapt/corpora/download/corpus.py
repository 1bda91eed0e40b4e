"""Bringing an open corpus from its publisher into a folder."""

import hashlib
import logging
import tempfile
from pathlib import Path

from ivadapt.corpora.download.transfer import fetch, version_file
from ivadapt.corpora.download.unpack import unpack
from ivadapt.corpora.options import OPEN_CORPORA, CorpusOptions
from ivadapt.corpora.prepare import find_layout
from ivadapt.errors import IvadaptError

log = logging.getLogger(__name__)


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
        return find_layout(folder, CorpusOptions(layout=name))[1]
    except IvadaptError:
        return None


def _discard(partial: Path) -> None:
    partial.unlink(missing_ok=True)
    version_file(partial).unlink(missing_ok=True)
