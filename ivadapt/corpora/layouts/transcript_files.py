"""Audio files, each with a .txt or .lab transcript of the same name beside it."""

from pathlib import Path

from ivadapt.corpora.companions import corpus_from_recordings
from ivadapt.corpora.corpus import Corpus
from ivadapt.corpora.files import audio_files, walk
from ivadapt.corpora.loose import LooseRecording
from ivadapt.corpora.options import CorpusOptions
from ivadapt.errors import IvadaptError
from ivadapt.io.text import normalize_word, read_lines
from ivadapt.tally import Tally

TRANSCRIPT_SUFFIXES = (".lab", ".txt")


def recognises(root: Path) -> bool:
    return any(_pair_files(root).values())


def read(root: Path, options: CorpusOptions, tally: Tally) -> Corpus:
    recordings = []
    for audio, transcript in _pair_files(root).items():
        if transcript is None:
            tally.skip(str(audio), f"has no {audio.stem}.txt or .lab beside it")
            continue
        try:
            recordings.append(LooseRecording(audio, _read_words(transcript)))
        except IvadaptError as error:
            tally.skip(str(audio), str(error))
    return corpus_from_recordings(recordings, root, options, tally)


def _pair_files(root: Path) -> dict[Path, Path | None]:
    by_name = {(path.parent, path.name.lower()): path for path in walk(root)}
    pairs = {}
    for audio in audio_files(root):
        # Notepad saves "a.wav" as a.wav.txt, and "a.txt" as a.txt.txt.
        stems = (audio.stem, audio.name, audio.stem + ".txt")
        names = ((stem + suffix).lower() for stem in stems for suffix in TRANSCRIPT_SUFFIXES)
        pairs[audio] = next(filter(None, (by_name.get((audio.parent, n)) for n in names)), None)
    return pairs


def _read_words(transcript: Path) -> tuple[str, ...]:
    lines = [line.split() for _, line in read_lines(transcript)]
    # HTK's labels and Audacity's have a start and an end before the words.
    if all(len(line) > 2 and _is_span(line[0], line[1]) for line in lines):
        lines = [line[2:] for line in lines]
    return tuple(filter(None, (normalize_word(word) for line in lines for word in line)))


def _is_span(start: str, end: str) -> bool:
    """Whether two fields are times, and too fine or large to be numbers that someone said."""
    numeric = all(text.isascii() and text.replace(".", "", 1).isdigit() for text in (start, end))
    return numeric and len(end) >= 5 and float(start) <= float(end)
