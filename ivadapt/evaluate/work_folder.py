"""A recipe's work folder, read and scored."""

import json
import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ivadapt.errors import IvadaptError, check_version
from ivadapt.evaluate.choosing import BASELINE
from ivadapt.evaluate.coverage import Coverage
from ivadapt.evaluate.names import natural_key
from ivadapt.evaluate.options import ScoreOptions
from ivadapt.evaluate.printing import FORCED_CHOICE
from ivadapt.evaluate.sclite import find_tools, score_ctm
from ivadapt.evaluate.scores import Comparison, ScoredSet, score_transcripts
from ivadapt.graph.lexicon import read_lexicon
from ivadapt.io.settings import read_settings
from ivadapt.io.text import read_keyed, read_lines, read_text, read_transcripts

log = logging.getLogger(__name__)

RUN_VERSION = 1


@dataclass(frozen=True)
class RunRecord:
    """What a system's run on a set cost. Unknown times are NaN."""

    unit: str = "unknown"
    cpu_seconds: float = math.nan
    estimate_seconds: float = math.nan
    audio_seconds: float = math.nan
    fallbacks: float = math.nan
    durations: dict[str, float] = field(default_factory=dict)

    @property
    def rtf(self) -> float:
        """CPU seconds per second of audio."""
        return self.cpu_seconds / self.audio_seconds if self.audio_seconds else math.nan


@dataclass(frozen=True)
class SystemResult:
    name: str
    scores: ScoredSet
    run: RunRecord
    baseline: ScoredSet | None = None

    @cached_property
    def comparison(self) -> Comparison | None:
        return Comparison(self.baseline, self.scores) if self.baseline else None

    @property
    def estimate_ms(self) -> float:
        """CPU time spent estimating the adaptation, per utterance."""
        return 1000 * self.run.estimate_seconds / len(self.run.durations or self.scores.utterances)


@dataclass(frozen=True)
class SetResult:
    """All systems on one set, the baseline first. `ages` and `genders` are by speaker."""

    name: str
    systems: list[SystemResult]
    by_sclite: bool
    ages: dict[str, str]
    genders: dict[str, str]

    @property
    def adapted(self) -> list[SystemResult]:
        """The systems that have a baseline to be compared with."""
        return [each for each in self.systems if each.baseline and each.name != BASELINE]


@dataclass(frozen=True)
class WorkFolder:
    """`about` holds the corpus's credit, and says if its speech is not real.

    `definitions` is the `systems:` section, and `default` the model's default system, if there is a
    model. `reason` says why its recipe chose that one.
    """

    folder: Path
    sets: list[SetResult]
    about: list[str]
    definitions: dict[str, Any]
    default: str
    reason: str

    @property
    def notes(self) -> list[str]:
        """What must be read with the table."""
        notes = list(self.about)
        for result in self.sets:
            if result.by_sclite:
                notes.append(f"{result.name} is scored by NIST's sclite, with its STM and GLM.")
            notes += [
                f"{each.name} has no hypothesis for {each.scores.missing} utterances of "
                f"{result.name}; they are scored as empty."
                for each in result.systems
                if each.scores.missing
            ]
        return [*notes, FORCED_CHOICE]


def read_experiment(folder: Path) -> WorkFolder:
    """Score every `hyp/SET/SYSTEM.txt` against `data/SET`, with `test` last."""
    names = {path.parent.name for path in _visible(folder.glob("hyp/*/*.txt"))}
    if not names:
        raise IvadaptError(
            f"{folder}: holds no hyp/SET/SYSTEM.txt; name the work folder of a recipe "
            "that has reached its decoding stage"
        )
    systems = _optional_settings(folder / "merged-config.yaml").get("systems")
    order = [str(name) for name in systems] if isinstance(systems, dict | list) else []
    sets = [
        _read_set(folder, name, order) for name in sorted(names, key=lambda n: (n == "test", n))
    ]
    about = folder / "data" / "about.txt"
    lines = [line for _, line in read_lines(about)] if about.is_file() else []
    model = _optional_settings(folder / "model" / "model.yaml")
    default = str(model.get("default-system", BASELINE)) if model else ""
    choice = _optional_settings(folder / "exp" / "best.yaml")
    definitions = systems if isinstance(systems, dict) else {}
    reason = ""
    if "reason" in choice and default in (choice.get("best"), "best"):
        reason = f"The recipe chose {choice.get('best')}, as {choice['reason']}."
    return WorkFolder(folder, sets, lines, definitions, default, reason)


def read_coverage(folder: Path) -> Coverage | None:
    """The training set's words and speakers, and the lexicon, if the folder has them."""
    train = folder / "data" / "train"
    if not (train / "text").is_file():
        return None
    lexicon = next(iter(sorted(folder.glob("data/dict/lexicon*.txt"))), None)
    return Coverage(
        read_transcripts(train / "text"),
        _optional_map(train / "utt2spk"),
        read_lexicon(lexicon) if lexicon else {},
    )


def read_run(path: Path) -> RunRecord:
    """Read the record that stands beside a system's hypotheses, if it does."""
    if not path.is_file():
        return RunRecord()
    try:
        record = json.loads(read_text(path))
        check_version(path, "run record", record["version"], RUN_VERSION)
        amounts = ("cpu_seconds", "estimate_seconds", "audio_seconds", "fallbacks")
        return RunRecord(
            unit=str(record["unit"]),
            durations={key: _amount(value) for key, value in record["durations"].items()},
            **{name: _amount(record[name]) for name in amounts},
        )
    except (
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise IvadaptError(f"{path}: is not a run record ({fault}); decode again") from None


def _amount(value: float) -> float:
    if not 0 <= value < math.inf:
        raise ValueError(f"{value} is no time or count")
    return float(value)


def _read_set(folder: Path, name: str, order: list[str]) -> SetResult:
    data = folder / "data" / name
    ranks = {system: rank for rank, system in enumerate(order)}
    hyps = sorted(
        _visible((folder / "hyp" / name).glob("*.txt")),
        key=lambda path: (
            path.stem != BASELINE,
            ranks.get(path.stem.lower().replace("_", "-"), len(order)),
            natural_key(path.stem),
        ),
    )
    by_sclite = _can_use_sclite(data, hyps)
    scores = _score_ctms(data, hyps) if by_sclite else _score_texts(data, hyps)
    baseline = scores[0] if hyps[0].stem == BASELINE else None
    systems = [
        SystemResult(path.stem, each, read_run(path.with_suffix(".json")), baseline)
        for path, each in zip(hyps, scores, strict=True)
    ]
    ages, genders = _optional_map(data / "spk2age"), _optional_map(data / "spk2gender")
    return SetResult(name, systems, by_sclite, ages, genders)


def _can_use_sclite(data: Path, hyps: list[Path]) -> bool:
    """Whether sclite can score every system; its figures do not compare with plain ones."""
    if not ((data / "stm").is_file() and (data / "glm").is_file()):
        return False
    if lacking := [path.stem for path in hyps if not path.with_suffix(".ctm").is_file()]:
        obstacle = f"there is no CTM for {', '.join(lacking)}"
    elif find_tools() is None:
        obstacle = "NIST's SCTK is not installed (Debian: apt install sctk)"
    else:
        return True
    log.warning("%s: scored as plain text, not with its STM and GLM, as %s", data, obstacle)
    return False


def _score_texts(data: Path, hyps: list[Path]) -> list[ScoredSet]:
    refs, utt2spk = read_transcripts(data / "text"), _optional_map(data / "utt2spk")
    options = ScoreOptions(mode="all")
    scores = [score_transcripts(refs, read_transcripts(h), options, data / "text", h) for h in hyps]
    return [each.with_speakers(utt2spk, data / "utt2spk") if utt2spk else each for each in scores]


def _score_ctms(data: Path, hyps: list[Path]) -> list[ScoredSet]:
    """Score each CTM with sclite, naming the speakers as the data directory does."""
    speakers = _side_speakers(data)
    results = []
    for path in hyps:
        scored = score_ctm(data / "stm", path.with_suffix(".ctm"), data / "glm").utterances
        for key, utterance in scored.items():
            side = key.rpartition("_")[0].lower()
            scored[key] = replace(utterance, speaker=speakers.get(side, utterance.speaker))
        results.append(ScoredSet(scored))
    return results


def _side_speakers(data: Path) -> dict[str, str]:
    """The speaker of each `file-channel` that has only one."""
    sides, utt2spk = _optional_map(data / "reco2file_and_channel"), _optional_map(data / "utt2spk")
    segments = _optional_map(data / "segments")
    heard: dict[str, set[str]] = {}
    for key, speaker in utt2spk.items():
        if side := sides.get(segments.get(key, key).split()[0]):
            heard.setdefault("-".join(side.lower().split()), set()).add(speaker)
    return {side: speakers.pop() for side, speakers in heard.items() if len(speakers) == 1}


def _optional_settings(path: Path) -> dict[str, Any]:
    return read_settings(path) if path.is_file() else {}


def _optional_map(path: Path) -> dict[str, str]:
    return read_keyed(path) if path.is_file() else {}


def _visible(paths: Iterable[Path]) -> list[Path]:
    """The paths that are not hidden, as those of an unfinished write or a file manager are."""
    return [p for p in paths if not (p.name.startswith(".") or p.parent.name.startswith("."))]
