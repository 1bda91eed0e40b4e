"""A folder with a profile for each caller, which several processes may share."""

import hmac
import logging
import os
import secrets
from functools import partial
from pathlib import Path

from filelock import FileLock

from ivadapt.errors import IvadaptError
from ivadapt.io.files.outputs import write_text
from ivadapt.pipeline.profile import MAX_BYTES, Profile
from ivadapt.recognizer.api import Recognizer

log = logging.getLogger(__name__)

_KEY_FILE = "profiles.key"
_FILES = "[0-9a-f]" * 32 + ".*.profile"
_BLOCK_BYTES = 4096
_CHECKED_EVERY = 0.02  # of the limit: a process lists the folder once it has written this much


class ProfileStore:
    """A file is named by a keyed hash of its caller, and by the model's fingerprint.

    So another model starts each caller anew, and the old files serve again if it is rolled back.
    Past `max_bytes`, the profiles that were used longest ago are deleted.
    """

    def __init__(
        self, folder: Path, recognizer: Recognizer, max_bytes: int, lexicon: Path | None = None
    ) -> None:
        self._folder, self._max_bytes = folder, max_bytes
        self._read = partial(recognizer.profile, create=True, lexicon=lexicon)
        self._fingerprint = recognizer.profile().estimator.gmm.fingerprint
        self._lock = FileLock(folder / ".lock")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with self._lock:
            if not (key := folder / _KEY_FILE).exists():
                write_text(key, secrets.token_hex(32) + "\n")
                key.chmod(0o600)
            self._key = key.read_bytes().strip()
            self._drop_oldest()

    def open(self, caller: str) -> Profile:
        """The caller's profile: a new one if there is none, or if its file cannot be read."""
        path = self._folder / f"{self._hash(caller)}.{self._fingerprint}.profile"
        with self._lock:
            try:
                profile = self._read(path)
            except IvadaptError as error:
                log.warning("a caller starts with no profile: %s", error)
                return self._replace_unreadable(path)
            self._write(profile, path)
        return profile

    def save(self, profile: Profile) -> None:
        """Add what it has learnt to its file, unless the caller has been deleted meanwhile."""
        with self._lock:
            if profile.path and profile.path.exists():
                self._write(profile, profile.path)

    def delete(self, caller: str) -> bool:
        """Delete the caller's profiles for all models, and say whether there was any."""
        with self._lock:
            paths = list(self._folder.glob(f"{self._hash(caller)}.*.profile"))
            for path in paths:
                path.unlink()
        return bool(paths)

    def _hash(self, caller: str) -> str:
        return hmac.new(self._key, caller.encode(errors="replace"), "sha256").hexdigest()[:32]

    def _replace_unreadable(self, path: Path) -> Profile:
        """The file may be a later release's, so it is kept until the size limit takes it."""
        path.replace(path.with_suffix(".unreadable.profile"))
        profile = self._read(path)
        self._write(profile, path)
        return profile

    def _write(self, profile: Profile, path: Path) -> None:
        """A full disk costs what was learnt, and not the call."""
        try:
            before = _size(path.stat()) if path.exists() else 0
            profile.merge_into(path)
            path.touch()
            self._grown += max(_size(path.stat()) - before, 0)
            if self._grown > min(_CHECKED_EVERY * self._max_bytes, 100 * MAX_BYTES):
                self._drop_oldest()
        except (IvadaptError, OSError) as error:
            log.warning("a caller's profile was not saved: %s", error)

    def _drop_oldest(self) -> None:
        files = {path: path.stat() for path in self._folder.glob(_FILES)}
        surplus = sum(map(_size, files.values())) - (1 - _CHECKED_EVERY) * self._max_bytes
        for path in sorted(files, key=lambda path: files[path].st_mtime_ns):
            if surplus > 0:
                path.unlink()
                surplus -= _size(files[path])
        self._grown = 0


def _size(status: os.stat_result) -> int:
    return max(status.st_size, _BLOCK_BYTES)
