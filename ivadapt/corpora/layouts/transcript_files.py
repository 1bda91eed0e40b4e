"""Audio files, each with a transcript of the same name: beside it, or in a parallel tree."""

import re
from collections import Counter

from tqdm import tqdm

from ivadapt.corpora.companions import corpus_from_recordings, side_listings
from ivadapt.corpora.contents import Contents
from ivadapt.corpora.corpus import Corpus
from ivadapt.corpora.labels.pairing import READERS, SECOND_RECORDING, ending_of, pair_files
from ivadapt.corpora.loose import LooseRecording
from ivadapt.corpora.options import LayoutOptions
from ivadapt.errors import IvadaptError
from ivadapt.tally import Tally

# Names that tell the speakers of one recording apart, and mean other people in the next.
_LOCAL_NAME = re.compile(r"(?i)(speaker|spk|s)?[_ ]?0?[0-9]|(speaker[_ ]?)?[a-d]|mary|john")


def recognises(files: Contents) -> bool:
    return bool(pair_files(files))


def read(files: Contents, options: LayoutOptions, tally: Tally) -> Corpus:
    pairs = pair_files(files)
    files.use(pairs.values())
    recordings = []
    for audio in tqdm(files.audio, desc="transcripts", unit="file", disable=None, leave=False):
        if audio in pairs:
            try:
                spans = READERS[ending_of(pairs[audio])](pairs[audio], audio)
                fault = "" if spans else f"{pairs[audio]}: has no label with words"
            except IvadaptError as error:
                spans, fault = [], str(error)
            recordings += [
                LooseRecording(audio, span.text, span.speaker, start=span.start, end=span.end)
                for span in spans
            ]
        elif SECOND_RECORDING.search(audio.as_posix()):
            continue
        else:
            fault = f"has no {audio.stem}.txt, .lab or .TextGrid, beside it or in a parallel tree"
        if fault:
            files.use([audio])
            tally.skip(str(audio), fault)
    _settle_speakers(recordings)
    corpus = corpus_from_recordings(recordings, files, options, tally, side_listings(files))
    endings = Counter(path.suffix for path in pairs.values())
    corpus.form = f"a transcript for each recording ({', '.join(endings)})"
    return corpus


def _settle_speakers(recordings: list[LooseRecording]) -> None:
    """Keep the names inside the transcripts only as far as they stand for people."""
    voices: dict[object, set[str]] = {}
    for recording in recordings:
        voices.setdefault(recording.audio, set()).add(recording.speaker)
    is_one_name = len({recording.speaker for recording in recordings}) == 1
    for recording in recordings:
        is_alone = len(voices[recording.audio]) == 1
        if is_one_name:
            recording.speaker = ""
        elif not is_alone and _LOCAL_NAME.fullmatch(recording.speaker):
            recording.speaker = f"{recording.audio.stem}_{recording.speaker}"
