"""The record of a work folder: what each stage read and wrote."""

import dataclasses
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ivadapt.errors import IvadaptError
from ivadapt.io.files.outputs import write_text
from ivadapt.workflow import folder, stamps
from ivadapt.workflow.inputs import Invocation

VERSION = 2
_FILE = "ledger.json"


@dataclass
class Stage:
    """The stamps of what a stage used, and the checksums of what it wrote.

    `amended` holds the files of earlier stages that it wrote again. `token` is new at each run.
    """

    number: int
    title: str = ""
    inputs: dict[str, str] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)
    code: dict[str, str] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)
    amended: dict[str, str] = field(default_factory=dict)
    audio: str = ""
    token: str = ""
    finished: bool = False


@dataclass
class Ledger:
    """Each step of run.sh reads the ledger from the folder `state`, and writes it back."""

    work: Path
    state: Path
    invocation: Invocation
    stages: list[Stage] = field(default_factory=list)  # in the order of the script
    position: int = 0  # how many of them this run has passed
    attempt: Stage | None = None  # the stage that is running, or was interrupted
    files_before: dict[str, str] | None = None  # signatures, while the attempt is running
    leftovers: dict[str, str] = field(default_factory=dict)  # old results that await new ones
    checksums: dict[str, list[str]] = field(default_factory=dict)  # a signature and its checksum
    planned: list[int] = field(default_factory=list)  # in a dry run, the positions that would run

    @staticmethod
    def exists(work: Path) -> bool:
        return (work / folder.STATE / _FILE).exists()

    @classmethod
    def read(cls, work: Path, state: Path | None = None) -> "Ledger":
        state = state or work / folder.STATE
        path = state / _FILE
        try:
            fields = json.loads(path.read_text("utf-8"))
            if (version := fields.pop("version")) > VERSION:
                raise IvadaptError(
                    f"{path}: has format version {version}, and this ivadapt reads {VERSION}; "
                    "upgrade it, or give --work another folder"
                )
            if version == 1:
                _upgrade(fields, work)
            fields["invocation"] = Invocation(**fields["invocation"])
            fields["stages"] = [Stage(**stage) for stage in fields["stages"]]
            fields["attempt"] = fields.get("attempt") and Stage(**fields["attempt"])
            return cls(work, state, **fields)
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise IvadaptError(f"{path}: is damaged; remove it to run every stage again") from error

    @classmethod
    def start(cls, work: Path, invocation: Invocation, state: Path | None = None) -> "Ledger":
        """Begin a run. A dry run gives a `state` of its own, so that `work` stays as it is."""
        own = work / folder.STATE
        ledger = cls.read(work) if cls.exists(work) else cls(work, own, invocation)
        ledger.invocation, ledger.position, ledger.state = invocation, 0, state or own
        for outputs in (stage.outputs for stage in ledger.stages if not (state or stage.token)):
            edited = ledger.edited(outputs)  # version 1 had no checksums
            outputs |= {n: ledger.checksum(n) or outputs[n] for n in outputs if n not in edited}
        ledger.write()
        return ledger

    def write(self) -> None:
        fields = {k: v for k, v in vars(self).items() if k not in ("work", "state")}
        write_text(self.state / _FILE, json.dumps({"version": VERSION, **fields}, default=_plain))

    def checksum(self, name: str) -> str | None:
        """A file's checksum, or None if it is gone. A file is read once for each signature."""
        found = stamps.signature(self.work / name)
        if found is None:
            self.checksums.pop(name, None)
            return None
        if self.checksums.get(name, [None])[0] != found:
            self.checksums[name] = [found, stamps.checksum(self.work / name)]
        return self.checksums[name][1]

    def edited(self, outputs: dict[str, str]) -> list[str]:
        """Those of a stage's files that someone else has changed since."""
        return [
            name
            for name, written in outputs.items()
            if not stamps.is_hidden(name)
            and not (self.checksum(name) or written).startswith(written)
        ]


def _plain(value: Any) -> Any:
    return vars(value) if dataclasses.is_dataclass(value) else str(value)


def _upgrade(fields: dict[str, Any], work: Path) -> None:
    """Version 1 knew a file by its size and time, and knew nothing of the code that wrote it."""
    for stage in fields["stages"]:
        found = {name: stamps.signature(work / name) for name in stage["outputs"]}
        is_copy = (
            not found.items() & stage["outputs"].items()
        )  # `cp -r` gives every file a new time
        for name, written in stage["outputs"].items():
            size = written.partition(":")[0] + ":"
            is_same = found[name] == written or (is_copy and (found[name] or "").startswith(size))
            # The size alone is the start of a checksum. With `?` it matches no file.
            stage["outputs"][name] = size if is_same else size + "?"
        stage["inputs"], stage["settings"] = {}, {}
    if fields["files_before"] is not None:
        fields["stages"][-1]["finished"] = False
    fields["files_before"] = None
