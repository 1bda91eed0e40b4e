"""Switchboard-1 (LDC97S62) with Mississippi State's transcripts, tested on Hub5 2000.

The parts may lie anywhere below the corpus's folder, or be named by options. A second
Hub5-style tree in dev/ is the dev set.
"""

import logging
import re
from pathlib import Path

from ivadapt.corpora.contents import Contents
from ivadapt.corpora.corpus import Corpus, Utterance
from ivadapt.corpora.files import own_credit, walk
from ivadapt.corpora.ldc.hub5 import read_hub5
from ivadapt.corpora.ldc.switchboard import (
    EVENTS,
    Vocabulary,
    name_channels,
    parse_span,
    side_utterance,
)
from ivadapt.corpora.options import LayoutOptions
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.graph.dictionary import read_dictionary
from ivadapt.io.text import read_lines, split_fields
from ivadapt.tally import Tally

log = logging.getLogger(__name__)

ABOUT = (
    "Switchboard-1 (Godfrey and Holliman; LDC97S62), telephone conversations transcribed at "
    "Mississippi State University."
)
HUB5_CREDIT = " The test set is from Hub5 2000 (LDC2002S09, LDC2002T43)."
DICTIONARY_NAME = "sw-ms98-dict.text"
USUAL_CALLS = (2435, 2438)
_AUDIO_NAME = re.compile(r"sw0?(\d{4})\.sph", re.IGNORECASE)
_TRANSCRIPT_NAME = re.compile(r"sw(\d{4})([AB])-ms98-a-trans\.text", re.IGNORECASE)


def recognises(files: Contents) -> bool:
    return any(_AUDIO_NAME.fullmatch(path.name) for path in files.paths)


def read(files: Contents, options: LayoutOptions, tally: Tally) -> Corpus:
    root, paths = files.root, files.paths
    texts = _below(options.transcripts) or paths
    dictionary = next((path for path in texts if path.name.lower() == DICTIONARY_NAME), None)
    if dictionary is None:
        raise IvadaptError(
            f"{options.transcripts or root}: has no {DICTIONARY_NAME}; unpack "
            "switchboard_word_alignments.tar.gz, and give its folder with --transcripts"
        )
    vocabulary = Vocabulary(dictionary)
    corpus = Corpus(ABOUT, {"train": _read_calls(paths, texts, vocabulary, tally)})
    for name, parts in _evaluation_files(root, paths, options).items():
        source = f"the {name} set of {root}"
        corpus.sets[name], corpus.attachments[name] = read_hub5(
            parts, source, options.callhome, tally
        )
    if "test" not in corpus.sets:
        log.warning("%s: has no Hub5 set, so training sides are held out; see --hub5", root)
    corpus.about = own_credit(root, ABOUT + HUB5_CREDIT * ("test" in corpus.sets))
    corpus.is_published = corpus.has_commands = True
    name_channels(corpus)

    corpus.dictionary = vocabulary.dictionary
    if options.lexicon:
        corpus.dictionary = read_dictionary(Path(options.lexicon))
    heard = {word for utterance in corpus.sets["train"] for word in utterance.words}
    if events := heard & set(EVENTS) - corpus.dictionary.words:
        corpus.dictionary.add_noises({word: EVENTS[word] for word in events}, silence="sil")
    return corpus


def _below(folder: str | None) -> list[Path]:
    paths = list(walk(Path(folder).absolute())) if folder else []
    if folder and not paths:
        raise IvadaptError(f"{folder}: is empty or is not a folder; unpack that part there")
    return paths


def _evaluation_files(
    root: Path, paths: list[Path], options: LayoutOptions
) -> dict[str, list[Path]]:
    in_dev = {path for path in paths if path.is_relative_to(root / "dev")}
    found = {"dev": sorted(in_dev), "test": [path for path in paths if path not in in_dev]}
    given = {"dev": _below(options.hub5_dev), "test": _below(options.hub5)}
    sets = {
        name: given[name] or files
        for name, files in found.items()
        if given[name] or any(path.suffix.lower() in (".pem", ".stm") for path in files)
    }
    if options.hub5_references:
        audio = [p for p in sets.get("test", []) if p.suffix.lower() not in (".stm", ".glm")]
        sets["test"] = audio + _below(options.hub5_references)
    return sets


def _read_calls(
    paths: list[Path], texts: list[Path], vocabulary: Vocabulary, tally: Tally
) -> list[Utterance]:
    audio = {match[1]: path for path in paths if (match := _AUDIO_NAME.fullmatch(path.name))}
    if len(audio) not in USUAL_CALLS:
        log.info("found %d training calls; all of Switchboard-1 has %d", len(audio), USUAL_CALLS[1])
    sides = {
        (match[1], match[2].upper()): path
        for path in texts
        if (match := _TRANSCRIPT_NAME.fullmatch(path.name))
    }
    utterances = []
    for (call, side), transcript in sorted(sides.items()):
        if call in audio:
            utterances += _read_side(transcript, audio[call], side, vocabulary, tally)
    # A copy of a few discs is a fair corpus, so these do not count as losses.
    if absent := sorted({call for call, _ in sides} - set(audio)):
        log.warning("skipped %d calls that have no audio: sw0%s", len(absent), " sw0".join(absent))
    if absent := sorted(set(audio) - {call for call, _ in sides}):
        log.warning(
            "skipped %d calls that have no transcript: sw0%s", len(absent), " sw0".join(absent)
        )
    return utterances


def _read_side(
    transcript: Path, audio: Path, side: str, vocabulary: Vocabulary, tally: Tally
) -> list[Utterance]:
    utterances = []
    for number, line in read_lines(transcript):
        fields = split_fields(line)
        words = vocabulary.words(fields[3:])
        if not words:
            continue
        try:
            start, end = (int(100 * seconds + 0.5) for seconds in parse_span(*fields[1:3]))
        except UtteranceError as error:
            tally.skip(f"{transcript}: line {number}", str(error))
            continue
        utterances.append(
            side_utterance(audio, side, (start, end), (start / 100, end / 100), words)
        )
    return utterances
