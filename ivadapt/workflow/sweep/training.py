"""The adapter file of each point of a sweep, trained as the recipes train it."""

import logging
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

from ivadapt.io.text import read_text
from ivadapt.workflow import stamps
from ivadapt.workflow.ledger import Ledger

log = logging.getLogger(__name__)


class Commands(Protocol):
    """What a sweep needs of the command line."""

    def options(self, command: str) -> set[str]:
        """The names of the options that shape what a command trains."""

    def flags(self, command: str, use: str, varied: Mapping[str, str] | None) -> list[str]:
        """All of those as checked flags, with `varied` on top; if it is None, the recipe's."""

    def run(self, command: str, arguments: list[str]) -> None: ...


class Training(NamedTuple):
    """Command lines that end in an adapter file of this `kind`.

    `{0}` is the first line's output, and so on. COMMAND/USE reads that section of the settings.
    """

    kind: str
    lines: tuple[str, ...]


_SILENCE = "--silence-phones={silence}"
_COPIES = "{exp}/tri2/final.mdl ark:{exp}/perturbed-feats.ark ark:{exp}/tri2/ali.ark"
_SPEAKERS = "--spk2utt={exp}/perturbed/spk2utt " + _COPIES
_STATS = (
    f"acc-stats {_SILENCE} {{exp}}/tri2/final.mdl ark:{{feats}} ark:{{exp}}/tri2/ali.ark ark:{{0}}"
)
_BASES = " {exp}/tri2/final.mdl ark:{0} {1}"
_PUBLISHED_CLUSTERS = (
    "transform-feats --front-end={exp}/mono --utt2spk={exp}/perturbed/utt2spk"
    " ark:{exp}/perturbed/raw.ark ark:{0}",
    "align-copies {exp}/perturbed {work}/lang {exp}/mono {1}",
    "build-cluster-dict/published --mono-model={exp}/mono/final.mdl --mono-feats=ark:{0}"
    " --mono-ali=ark:{1}/ali.ark " + _SPEAKERS + " {2}",
)

# By the name that the recipes give to the file. The first of a kind is that kind's default.
TRAININGS = {
    "ivector.ark": Training(
        "ivector-bases", (f"train-ivector-extractor {_SILENCE} {_COPIES} {{0}}",)
    ),
    "ivector-free.ark": Training("ivector-bases", (_STATS, "train-ivector-bases/free" + _BASES)),
    "ivector-tied.ark": Training("ivector-bases", (_STATS, "train-ivector-bases/tied" + _BASES)),
    "clusters.ark": Training("cluster-dictionary", (f"build-cluster-dict {_SPEAKERS} {{0}}",)),
    "clusters-published.ark": Training("cluster-dictionary", _PUBLISHED_CLUSTERS),
    "speakers.ark": Training("speaker-models", (f"build-speaker-models {_SPEAKERS} {{0}}",)),
    "basis-fmllr.ark": Training("fmllr-bases", (f"train-fmllr-bases {_SILENCE} {_COPIES} {{0}}",)),
    "vtln.ark": Training(
        "vtln", (f"train-vtln {_SILENCE} {{data}} {{exp}}/tri2 ark:{{exp}}/tri2/ali.ark {{0}}",)
    ),
    "ivn.ark": Training(
        "ivn", ("train-sniff-codebooks ark:{feats} {0}", f"train-ivn {_COPIES} {{0}} {{1}}")
    ),
    "cmllr-at.ark": Training("cmllr-at", (f"train-cmllr-at {_COPIES} {{0}}",)),
}


class _Line(NamedTuple):
    command: str
    flags: list[str]
    arguments: list[str]


@dataclass(frozen=True)
class Trainer:
    """Writes into `folder`. A file is named by all that made it, so none is made twice."""

    work: Path
    folder: Path
    commands: Commands
    stamp: str  # of the recogniser and the code

    def options(self, name: str) -> set[str]:
        lines = self._lines(name, None)
        return set().union(*(self.commands.options(line.command) for line in lines))

    def train(self, name: str, grid: Sequence[Mapping[str, str]]) -> list[str]:
        """The file for each set of varied options. All are checked before any is trained."""
        own, plans = self._lines(name, None), [self._lines(name, varied) for varied in grid]
        files = [self._outputs(lines)[-1] for lines in plans]
        self.folder.mkdir(parents=True, exist_ok=True)
        # IVN passes through every smaller number of cycles, so the longest training comes first.
        for lines in sorted(plans, key=_cycles, reverse=True):
            outputs = self._outputs(lines)
            if outputs[-1].exists():
                continue
            if lines == own and _is_current(self.work, f"exp/adapters/{name}"):
                log.info("%s: the recipe has trained it already", name)
                _copy(self.work / "exp/adapters" / name, outputs[-1])
            else:
                self._run(lines, outputs)
        return [file.name for file in files]

    def _lines(self, name: str, varied: Mapping[str, str] | None) -> list[_Line]:
        """A varied option goes to the last command that has it."""
        lines, left = [], dict(varied or {})
        for text in reversed(TRAININGS[name].lines):
            section, *arguments = text.split()
            command, _, use = section.partition("/")
            own = {key: left.pop(key) for key in self.commands.options(command) & left.keys()}
            flags = self.commands.flags(command, use, None if varied is None else own)
            lines.append(_Line(command, flags, arguments))
        return lines[::-1]

    def _outputs(self, lines: list[_Line]) -> list[Path]:
        return [
            self.folder / f"{line.command}-{stamps.digest([self.stamp, lines[: count + 1]])}.ark"
            for count, line in enumerate(lines)
        ]

    def _run(self, lines: list[_Line], outputs: list[Path]) -> None:
        exp = self.work / "exp"
        is_distorted = (exp / "perturbed/utt2frames").exists()
        places = {
            "work": self.work,
            "exp": exp,
            "silence": read_text(self.work / "lang/phones/silence.csl").strip(),
            "feats": exp / ("perturbed-feats.ark" if is_distorted else "feats.ark"),
            "data": exp / "perturbed" if is_distorted else self.work / "data/train",
        }
        cycles = outputs[-1].with_suffix(".cycles")
        for line, output in zip(lines, outputs, strict=True):
            if not output.exists():
                arguments = [word.format(*outputs, **places) for word in line.arguments]
                more = [f"--write-cycles={cycles}"] if line.command == "train-ivn" else []
                self.commands.run(line.command, [*line.flags, *more, *arguments])
        for count in range(1, _cycles(lines)):
            flags = [f"{_CYCLES}{count}" if f.startswith(_CYCLES) else f for f in lines[-1].flags]
            shorter = self._outputs([*lines[:-1], lines[-1]._replace(flags=flags)])[-1]
            if (cycles / f"{count}.ark").exists():
                (cycles / f"{count}.ark").replace(shorter)
        shutil.rmtree(cycles, ignore_errors=True)


_CYCLES = "--num-cycles="


def _cycles(lines: list[_Line]) -> int:
    """The cycles of IVN's training, or 0 for any other."""
    flags = lines[-1].flags if lines[-1].command == "train-ivn" else []
    return next((int(f.removeprefix(_CYCLES)) for f in flags if f.startswith(_CYCLES)), 0)


def _is_current(work: Path, name: str) -> bool:
    """Whether the recipe's last run passed the stage of this file, which then fits its settings."""
    if not (Ledger.exists(work) and (work / name).is_file()):
        return False
    ledger = Ledger.read(work)
    passed = [] if ledger.invocation.keep_earlier else ledger.stages[: ledger.position]
    return any(name in s.outputs and not ledger.edited({name: s.outputs[name]}) for s in passed)


def _copy(source: Path, target: Path) -> None:
    """Copy a file so that it appears whole."""
    Path(shutil.copyfile(source, target.with_suffix(".partial"))).replace(target)
