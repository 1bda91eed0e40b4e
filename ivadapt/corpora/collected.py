"""Reading what `collect` and `serve --capture` wrote, and applying a reviewer's decisions."""

import dataclasses
import logging
from functools import cache
from pathlib import Path

from ivadapt.corpora.companions import LM_NAMES, find_dictionary, use_companions, user_credit
from ivadapt.corpora.contents import Contents
from ivadapt.corpora.corpus import Corpus, Utterance
from ivadapt.corpora.files import NOTE_SUFFIX, first_file
from ivadapt.corpora.loose import as_word, ascii_id, speaker_id
from ivadapt.corpora.notes import REVIEWS, Note, audio_of, digest_of
from ivadapt.corpora.options import LayoutOptions
from ivadapt.corpora.speakers import same_speakers
from ivadapt.io.text import split_words

log = logging.getLogger(__name__)


def read_collected(notes: dict[Path, Note], files: Contents, options: LayoutOptions) -> Corpus:
    """The takes and captures among `notes`. Those with no label are the corpus's `unlabelled`."""
    corpus = Corpus(user_credit(files.root), {}, loosely_typed=True)
    corpus.form = "what collect recorded or serve captured"
    people = same_speakers(note.speaker for note in notes.values())
    for path, note in notes.items():
        audio = audio_of(path)
        if not (note.audio or note.dropped) and audio.is_file():
            speaker = speaker_id(people[note.speaker] or audio.stem)
            key = f"{speaker}-{ascii_id(audio.stem)}"
            utterance = Utterance(key, speaker, str(audio), tuple(split_words(note.text)))
            (corpus.sets.setdefault("train", []) if note.text else corpus.unlabelled).append(
                utterance
            )
    use_companions(files, options)
    corpus.dictionary = find_dictionary([files.root], options)
    corpus.lm = first_file([files.root], LM_NAMES)
    return corpus


def notes_above(root: Path) -> list[Path]:
    """The decisions of a corpus that `root` is a part of, such as its train/ or data/train/."""
    return [path for home in root.parents[:2] for path in home.glob(f"{REVIEWS}/*{NOTE_SUFFIX}")]


def place_of(audio: Path | str, start: float) -> tuple[Path, float]:
    """What tells the utterance that a decision is about, however its path and start are given."""
    return Path(audio).resolve(), round(start, 2)


def decisions_in(notes: dict[Path, Note]) -> dict[tuple[Path, float], Note]:
    """The decisions about the user's own recordings, but for those that have since changed."""
    digest = cache(digest_of)
    return {
        place_of(audio_of(path, note), note.start): note
        for path, note in notes.items()
        if note.audio and note.is_reviewed and digest(audio_of(path, note)) == note.digest
    }


def apply_decisions(corpus: Corpus, notes: dict[Path, Note], source: str) -> None:
    """Leave out the utterances that a reviewer dropped, and give others their corrected words."""
    if not (decisions := decisions_in(notes)):
        return
    labels = {word.casefold() for utterance in corpus.utterances for word in utterance.words}
    corrected = dropped = 0
    for name, utterances in corpus.sets.items():
        corpus.sets[name] = []
        for utterance in utterances:
            note = decisions.get(place_of(utterance.audio, utterance.source.start), Note())
            if note.dropped:
                dropped += 1
                continue
            corrected += bool(note.text)
            is_label = as_word(note.text).casefold() in labels  # "zoom in" for zoom_in
            words = tuple(split_words(as_word(note.text) if is_label else note.text))
            words = words or utterance.words
            corpus.sets[name].append(dataclasses.replace(utterance, words=words))
    log.info("%s: as reviewed, corrected %d labels and dropped %d", source, corrected, dropped)
