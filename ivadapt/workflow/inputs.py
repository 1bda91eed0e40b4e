"""What a stage depends on besides files: its shell code, variables, options and settings."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ivadapt.workflow import stamps
from ivadapt.workflow.script import Script, words

ALL_SETTINGS = "*"


@dataclass(frozen=True)
class StageHeader:
    """A `stage` line of run.sh.

    `reads` is None if the stage does not say what it reads. One that does also brings the shell's
    functions and variables.
    """

    number: int
    title: str
    line: int
    reads: tuple[str, ...] | None = None
    functions: dict[str, str] = field(default_factory=dict)
    variables: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Invocation:
    """How run.sh was called."""

    script: str
    utils: str
    corpus: str
    options: dict[str, str]
    sections: dict[str, dict[str, Any]]
    nj: int
    scheduler: str
    first_stage: int | None
    keep_earlier: bool

    @property
    def recipe(self) -> Script:
        return Script(Path(self.script), Path(self.utils))

    def stage_inputs(self, work: Path, header: StageHeader) -> dict[str, str]:
        """The stamp of each input, under a name that tells the user what changed."""
        code = self._stage_code(header)
        inputs = {"the script": stamps.digest(code)}
        inputs["the place of the work folder"] = stamps.digest(work.resolve())  # scp files hold it
        # An exported variable may reach any command.
        used = words(code) | (words(self.recipe.text) & os.environ.keys() - {"PATH"})
        values = self.options | header.variables | {"corpus": self.corpus}
        if header.reads is None:
            used.add("corpus")
        for name in sorted(used & values.keys()):
            if name == "corpus" or name in self.options:
                label = "the corpus" if name == "corpus" else f"--{name.replace('_', '-')}"
                inputs[label] = stamps.value_stamp(values[name], work)
            else:
                inputs[f"${name}"] = stamps.digest(values[name].replace(str(work), ""))
        if "$config" in code or "${config" in code:
            inputs["the settings"] = self.settings_stamp(ALL_SETTINGS, work)
        if header.reads is None or "ivadapt" in used:  # only `run` tells which code it used
            inputs["the code of ivadapt"] = stamps.code_stamp(stamps.WHOLE_PACKAGE)
        return inputs

    def _stage_code(self, header: StageHeader) -> str:
        recipe = self.recipe
        if header.reads is None:
            return recipe.with_files(recipe.up_to(header.line, self.options))
        code = recipe.block(header.line)
        for label in (f"stage {header.number} ", f'"{header.title}"'):  # these change no result
            code = code.replace(label, "", 1)
        code = recipe.with_functions(code, header.functions)
        return recipe.with_files(code, local="local/" in code)

    def settings_stamp(self, name: str, work: Path) -> str:
        """For a section, for all of them, or for the absolute path of another settings file."""
        if name.startswith("/"):
            return stamps.checksum(Path(name)) if os.path.isfile(name) else ""
        if name == ALL_SETTINGS:
            return stamps.digest([(key, self.settings_stamp(key, work)) for key in self.sections])
        settings = self.sections.get(name.partition("/")[0], {}) | self.sections.get(name, {})
        # The order of the systems is that of the table; the order of options means nothing.
        items = list(settings.items()) if name == "systems" else sorted(settings.items())
        files = [stamps.value_stamp(value, work) for _, value in items if isinstance(value, str)]
        return stamps.digest([items, files])
