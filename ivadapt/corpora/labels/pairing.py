"""Which file holds the words of which recording: one beside it, or one in a parallel tree."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

from ivadapt.corpora.contents import Contents, fold
from ivadapt.corpora.files import AUDIO_SUFFIXES
from ivadapt.corpora.labels.plain import read_plain, read_subtitles
from ivadapt.corpora.labels.spans import Interval
from ivadapt.corpora.labels.tiers import read_eaf, read_textgrid
from ivadapt.corpora.lists.manifests import read_json_transcript

# Where a recording has several, the first is read.
READERS: dict[str, Callable[[Path, Path], list[Interval]]] = {
    ".normalized.txt": read_plain,
    ".lab": read_plain,
    ".txt": read_plain,
    ".textgrid": read_textgrid,
    ".eaf": read_eaf,
    ".srt": read_subtitles,
    ".vtt": read_subtitles,
    ".trn": read_plain,
    ".wrd": read_plain,
    ".rec": read_plain,
    ".json": read_json_transcript,
}
# Recordings that have no transcript of their own: VCTK's second microphone, and SayMore's
# spoken annotations.
SECOND_RECORDING = re.compile(r"(_mic2|\.oralAnnotations|_Annotations/[^/]*)\.\w+$")

_ENDINGS = sorted([*READERS, ".original.txt"], key=len, reverse=True)
_AFTER_STEM = re.compile(rf"({'|'.join(map(re.escape, ('.txt', *AUDIO_SUFFIXES)))})(\.[a-z-]+)?$")
_ROLE = re.compile(r"[-_ ]?(?<![a-z])(wavs?|audio|txt|texts?|transcripts?|labels?)(?![a-z])[-_ ]?")


def ending_of(path: Path) -> str:
    return next((ending for ending in _ENDINGS if path.name.lower().endswith(ending)), "")


def pair_files(files: Contents) -> dict[Path, Path]:
    """The transcript of each recording that has one."""
    texts = [path for path in files.others if ending_of(path) in READERS]
    texts.sort(key=lambda path: list(READERS).index(ending_of(path)))
    beside = {(path.parent, _stem(path)): path for path in reversed(texts)}
    homes = {audio: (audio.parent, fold(audio.stem)) for audio in files.audio}
    pairs = {audio: beside[home] for audio, home in homes.items() if home in beside}
    taken = set(homes.values())
    unpaired = [audio for audio in files.audio if audio not in pairs]
    return pairs | _pair_trees(unpaired, [t for t in texts if (t.parent, _stem(t)) not in taken])


def _stem(transcript: Path) -> str:
    """The recording's stem, also in a.wav.txt, a.txt.txt and SayMore's a.wav.annotations.eaf."""
    return _AFTER_STEM.sub("", fold(transcript.name)[: -len(ending_of(transcript))])


def _pair_trees(audio: list[Path], texts: list[Path]) -> dict[Path, Path]:
    """Pair by stem and by the folders that both trees have, where that leaves no choice."""

    def folders(path: Path) -> list[str]:
        return [_ROLE.sub("", fold(name)) for name in path.parent.parts]

    def names(paths: Iterable[Path]) -> set[str]:
        return {name for path in {p.parent: p for p in paths}.values() for name in folders(path)}

    common = names(audio) & names(texts) - {""}

    def key(path: Path, stem: str) -> tuple[str, ...]:
        return (*(name for name in folders(path) if name in common), stem)

    recordings, transcripts = defaultdict(list), defaultdict(list)
    for path in audio if texts else ():
        recordings[key(path, fold(path.stem).removesuffix("_mic1"))].append(path)
    for path in texts:
        transcripts[key(path, _stem(path))].append(path)
    return {
        found[0]: transcripts[name][0]
        for name, found in recordings.items()
        if len(found) == 1
        and len({ending_of(t) for t in transcripts[name]}) == len(transcripts[name]) > 0
    }
