"""The record of a work folder's stages, from which a rerun decides what it may skip."""

import dataclasses
import json
import logging
from dataclasses import dataclass, field
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.io.files.outputs import write_text
from ivadapt.workflow import folder
from ivadapt.workflow.inputs import Invocation, audio_files, files_digest, signature

log = logging.getLogger(__name__)

VERSION = 1


@dataclass
class Stage:
    """What a stage read and wrote. It holds only while those before it in the ledger do."""

    number: int
    inputs: dict[str, str]
    settings: dict[str, str] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)
    audio: str = ""
    finished: bool = False


@dataclass
class Ledger:
    """The stages in the order that they ran. Each step of run.sh reads it and writes it back."""

    work: Path
    invocation: Invocation
    stages: list[Stage] = field(default_factory=list)
    position: int = 0  # how many stages this run has reached
    files_before: dict[str, str] | None = None  # set while the last stage is running

    @classmethod
    def read(cls, work: Path) -> "Ledger":
        path = _ledger_path(work)
        try:
            fields = json.loads(path.read_text("utf-8"))
            if (version := fields.pop("version")) > VERSION:
                raise IvadaptError(
                    f"{path}: has format version {version}, and this ivadapt reads {VERSION}; "
                    "upgrade it, or give --work another folder"
                )
            fields["invocation"] = Invocation(**fields["invocation"])
            fields["stages"] = [Stage(**stage) for stage in fields["stages"]]
            return cls(work, **fields)
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise IvadaptError(f"{path}: is damaged; remove it to run every stage again") from error

    @classmethod
    def start(cls, work: Path, invocation: Invocation) -> None:
        """Begin a run, noting first what an interrupted one left behind."""
        ledger = cls.read(work) if _ledger_path(work).exists() else cls(work, invocation)
        ledger._close_stage(finished=False)
        ledger.invocation, ledger.position = invocation, 0
        ledger._write()

    def _write(self) -> None:
        fields = dataclasses.asdict(self)
        del fields["work"]
        write_text(_ledger_path(self.work), json.dumps({"version": VERSION, **fields}, default=str))

    def open_stage(self, number: int, title: str, line: int) -> bool:
        """Reach the next stage of the script. True if it must run."""
        self._close_stage(finished=True)
        inputs = self.invocation.stage_inputs(self.work, line, is_first=self.position == 0)
        old = self.stages[self.position] if self.position < len(self.stages) else None
        old = old if old and old.number == number else None
        change = self._change(old, inputs) if old else None
        is_current = old is not None and old.finished and not change
        first = self.invocation.first_stage
        if first is not None and number < first:
            self._pass_over(number, old, change)
        must_run = not is_current if first is None else number >= first
        if must_run:
            resumed = old if first is None and not change else None
            remark = f" (again: {change})" if change else " (resumed)" if resumed else ""
            log.info("== Stage %d: %s%s", number, title, remark)
            self._begin(resumed or Stage(number, inputs))
        else:
            log.info("== Stage %d: %s (%s)", number, title, "up to date" if is_current else "kept")
        self.position += 1
        self._write()
        return must_run

    def end_run(self, is_complete: bool) -> None:
        """After a complete run, any stage not reached is one that the script no longer has."""
        self._close_stage(finished=True)
        if is_complete:
            self._drop_unreached_stages()
        self._write()

    def note_settings(self, names: list[str]) -> None:
        """Record that the running stage uses these settings. Commands may do so side by side."""
        digests = {name: self.invocation.settings_digest(name) for name in names}
        with self._settings_notes.open("a", encoding="utf-8") as notes:
            notes.write(json.dumps(digests) + "\n")

    def _close_stage(self, finished: bool) -> None:
        """Record what the running stage, if there is one, has read and written."""
        if self.files_before is None:
            return
        *earlier, stage = self.stages
        before, now = self.files_before, self._list_outputs()
        touched = {name for name in before.keys() | now.keys() if before.get(name) != now.get(name)}
        if not finished:  # since it stopped, the user may have edited or removed other files
            others = set(before).union(*(other.outputs for other in earlier))
            touched -= others - stage.outputs.keys()
        for name in sorted(touched):
            owner = next((other for other in earlier if name in other.outputs), stage)
            if name in now:
                owner.outputs[name] = now[name]
            else:
                owner.outputs.pop(name, None)
        if self._settings_notes.exists():
            for note in self._settings_notes.read_text("utf-8").split("\n")[:-1]:
                stage.settings |= json.loads(note)
        stage.audio, stage.finished = self._audio_digest(stage), finished
        self.files_before = None

    def _drop_unreached_stages(self) -> None:
        """Remove the outputs of every stage past the current position."""
        for stage in self.stages[self.position :]:
            for name in stage.outputs:
                folder.remove_output(self.work, name)
            for path in (self.work / "log").glob(f"{stage.number}-*.log"):
                path.unlink()
        del self.stages[self.position :]

    def _begin(self, stage: Stage) -> None:
        self.stages = [other for other in self.stages if other is not stage]
        self._drop_unreached_stages()
        self.stages.append(stage)
        self._settings_notes.unlink(missing_ok=True)
        self.files_before = self._list_outputs()

    def _change(self, stage: Stage, inputs: dict[str, str]) -> str | None:
        """Why a stage's outputs cannot be trusted, if they cannot."""
        for name in inputs | stage.inputs:
            if inputs.get(name) != stage.inputs.get(name):
                return f"{name} changed"
        for name, used in stage.settings.items():
            if self.invocation.settings_digest(name) != used:
                return "the settings changed" if name == "*" else f"the settings of {name} changed"
        for name, written in stage.outputs.items():
            if (found := signature(self.work / name)) != written:
                return f"{name} {'changed' if found else 'is gone'}"
        return None if self._audio_digest(stage) == stage.audio else "the audio changed"

    def _pass_over(self, number: int, stage: Stage | None, change: str | None) -> None:
        """Check a stage before the one that --stage asks for."""
        asked = f"--stage {self.invocation.first_stage}"
        if not (stage and stage.finished):
            raise IvadaptError(
                f"{self.work}: {asked} needs stage {number}, which has not been finished here; "
                "leave out --stage"
            )
        if change and not self.invocation.keep_earlier:
            raise IvadaptError(
                f"{self.work}: {asked} needs stage {number}, which is out of date: {change}; "
                "leave out --stage to recompute it, or add --keep-earlier to use it as it is"
            )
        if change:
            log.warning("stage %d is out of date: %s", number, change)

    def _audio_digest(self, stage: Stage) -> str:
        lists = sorted(name for name in stage.outputs if Path(name).name == "wav.scp")
        return files_digest(path for name in lists for path in audio_files(self.work / name))

    def _list_outputs(self) -> dict[str, str]:
        corpus = self.invocation.corpus
        return folder.list_outputs(self.work, Path(corpus) if corpus else None)

    @property
    def _settings_notes(self) -> Path:
        return self.work / folder.STATE / "settings-used.jsonl"


def _ledger_path(work: Path) -> Path:
    return work / folder.STATE / "ledger.json"
