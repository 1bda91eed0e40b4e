"""What a long training keeps on disk, so that it can resume."""

import hashlib
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ivadapt import __version__
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import read_bundle, write_bundle

KIND, VERSION = "checkpoint", 1


@dataclass(frozen=True)
class Checkpoint:
    """Named arrays that count only for a run with the same inputs."""

    path: Path
    digest: str

    @classmethod
    def of(cls, folder: Path, *inputs: object) -> "Checkpoint":
        """The checkpoint of a run whose result is fixed by the `repr` of `inputs`."""
        digest = hashlib.sha256(repr((__version__, inputs)).encode()).hexdigest()[:16]
        return cls(folder / "checkpoint.ark", digest)

    def save(self, arrays: Mapping[str, Any]) -> None:
        write_bundle(self.path, KIND, VERSION, self.digest, arrays)

    def load(self) -> dict[str, Any] | None:
        if not self.path.exists():
            return None
        try:
            bundle = read_bundle(self.path, KIND, VERSION)
        except IvadaptError:  # starting again costs time, but nothing else
            return None
        if bundle.fingerprint != self.digest:
            return None
        return {name: np.array(bundle.array(name)) for name in bundle.keys()}  # noqa: SIM118


@contextmanager
def resumable_folder(output: str | Path) -> Iterator[Path]:
    """A folder beside `output` that outlives an interruption, and goes once the work is done."""
    output = Path(output).absolute()
    folder = output.with_name(f".{output.name}.resume")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield folder
    except BaseException:
        if not (folder / "checkpoint.ark").exists():
            shutil.rmtree(folder, ignore_errors=True)
        raise
    shutil.rmtree(folder, ignore_errors=True)
