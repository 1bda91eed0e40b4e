"""A Hub5 evaluation set: two-channel calls, their PEM segments, STM references and a GLM."""

import logging
import re
from collections import defaultdict
from pathlib import Path

from ivadapt.corpora.corpus import Utterance
from ivadapt.corpora.ldc.switchboard import SIDES, parse_span, side_utterance
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.io.text import normalize_word, read_lines, split_fields
from ivadapt.tally import Tally

log = logging.getLogger(__name__)

CALLHOME_PREFIX = "en_"
IGNORED_SEGMENT = "IGNORE_TIME_SEGMENT_IN_SCORING"
MARGIN = 0.1  # seconds by which a segment is widened at each end

Side = tuple[str, str]  # file and channel
Interval = tuple[float, float]


def read_hub5(
    paths: list[Path], source: str, callhome: bool, tally: Tally
) -> tuple[list[Utterance], dict[str, bytes]]:
    """Return the set among `paths`, and the stm and glm files that sclite scores it with."""
    pem, stm, glm = (_one(paths, suffix) for suffix in (".pem", ".stm", ".glm"))
    if pem is None or stm is None:
        raise IvadaptError(
            f"{source}: has no {'.pem (LDC2002S09)' if pem is None else '.stm (LDC2002T43)'} file; "
            "give the audio with --hub5 and the references with --hub5-references"
        )
    audio = {path.stem.lower(): path for path in paths if path.suffix.lower() == ".sph"}
    header, references = _read_stm(stm, callhome)
    utterances = []
    for (file, side), spans in sorted(_read_pem(pem, callhome, tally).items()):
        for span, widened in zip(spans, widen(spans), strict=True):
            texts = [
                text for at, text, _ in references[file, side] if span[0] <= sum(at) / 2 <= span[1]
            ]
            name = f"{file}-{side} at {span[0]:g} s"
            if file not in audio:
                tally.skip(name, f"no {file}.sph in {source}")
            elif not texts:
                tally.skip(name, f"no line of {stm} has its words")
            elif any(IGNORED_SEGMENT not in text.upper() for text in texts):
                # Kaldi truncates here, although it rounds for the training set.
                hundredths = (int(100 * span[0]), int(100 * span[1]))
                words = plain_words(" ".join(texts))
                utterances.append(side_utterance(audio[file], side, hundredths, widened, words))
    lines = header + [line for side in sorted(references) for *_, line in references[side]]
    files = {"stm": "".join(line + "\n" for line in lines).encode()}
    if glm:
        files["glm"] = glm.read_bytes()
    else:
        log.warning("%s: has no .glm file, so error rates will not be Hub5's", source)
    return utterances, files


def plain_words(reference: str) -> tuple[str, ...]:
    """The words that must be recognised: no optional ones, and the first of alternatives."""
    text = re.sub(r"\{([^/}]*)[^}]*\}", r" \1 ", reference.replace(IGNORED_SEGMENT, ""))
    words = re.sub(r"\([^()]*\)+", " ", text).lower().split()
    return tuple(normalize_word(word) for word in words if word != "@")


def widen(spans: list[Interval]) -> list[Interval]:
    """Add a margin to sorted segments, each taking at most half of the gap to its neighbour."""
    widened, last_end = [], None
    for index, (start, end) in enumerate(spans):
        before = start if last_end is None else (start - last_end) / 2
        after = (spans[index + 1][0] - end) / 2 if index + 1 < len(spans) else MARGIN
        before, after = (min(max(gap, 0), MARGIN) for gap in (before, after))
        widened.append((round(start - before, 3), round(end + after, 3)))
        last_end = max(end, last_end or 0)
    return widened


def _one(paths: list[Path], suffix: str) -> Path | None:
    found = [path for path in paths if path.suffix.lower() == suffix]
    names = {"hub5e_00.pem", "hub5e00.english.000405.stm", "en20000405_hub5.glm"}
    found = [path for path in found if path.name.lower() in names] or found
    if len({path.read_bytes() for path in found}) > 1:
        raise IvadaptError(
            f"{found[0]} and {found[-1]}: two evaluation sets; choose one with --hub5"
        )
    return found[0] if found else None


def _wanted(file: str, callhome: bool) -> bool:
    return callhome or not file.lower().startswith(CALLHOME_PREFIX)


def _read_pem(path: Path, callhome: bool, tally: Tally) -> dict[Side, list[Interval]]:
    spans: dict[Side, set[Interval]] = defaultdict(set)  # the published file repeats some lines
    for number, line in read_lines(path):
        fields = split_fields(line)
        if fields[0].startswith(";;") or not _wanted(fields[0], callhome):
            continue
        try:
            spans[_side(fields)].add(parse_span(*fields[3:5]))
        except UtteranceError as error:
            tally.skip(f"{path}: line {number}", str(error))
    return {side: sorted(found) for side, found in spans.items()}


def _read_stm(
    path: Path, callhome: bool
) -> tuple[list[str], dict[Side, list[tuple[Interval, str, str]]]]:
    """Return the comments, and each side's (span, text, whole line) mended for sclite."""
    header, references = [], defaultdict(list)
    for number, line in read_lines(path):
        if line.lstrip().startswith(";;"):
            header.append(line.strip())
            continue
        fields = re.sub(r"<[BE]_ASIDE>", "", line.replace("((", "("), flags=re.IGNORECASE).split()
        if not fields or not _wanted(fields[0], callhome):
            continue
        try:
            side, span = _side(fields), parse_span(*fields[3:5])
        except UtteranceError as error:
            raise IvadaptError(
                f"{path}: line {number}: {error}; copy the references again"
            ) from None
        has_labels = len(fields) > 5 and fields[5].startswith("<")
        text = " ".join(fields[5 + has_labels :])
        references[side].append((span, text, " ".join([*side, *fields[2:]])))
    for segments in references.values():
        segments.sort()
    return header, references


def _side(fields: list[str]) -> Side:
    if len(fields) < 5 or fields[1].upper() not in SIDES:
        raise UtteranceError("expected a file, a side (A or B), a speaker, a start and an end")
    return fields[0].lower(), fields[1].upper()
