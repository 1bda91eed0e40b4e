"""Small corpora for tests, and a way to look at what was prepared from them."""

from pathlib import Path

import numpy as np
import soundfile

from ivadapt.corpora.options import CorpusOptions
from ivadapt.corpora.prepare import prepare_corpus


def put(path, text, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def tone(hertz=440, seconds=0.1, rate=16000):
    return (8000 * np.sin(2 * np.pi * hertz * np.arange(int(seconds * rate)) / rate)).astype(
        "int16"
    )


def noise(name, seconds=0.1, rate=16000):
    """Other samples for each name, since a corpus loses the copies of a recording."""
    rng = np.random.default_rng(list(name.encode(errors="replace")))
    return rng.normal(0, 2000, int(seconds * rate)).astype("int16")


def put_audio(path, samples=None, rate=16000, container="WAV", subtype=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    samples = noise(str(path)) if samples is None else samples
    soundfile.write(path, samples, rate, subtype, format=container)
    return path


def put_kaldi(folder, speakers, audio_root, prefix="", suffix=".wav"):
    """Give each speaker the utterances SPEAKER-0 "YES" and SPEAKER-1 "NO YES"."""
    keys = [(f"{speaker}-{take}", speaker, take) for speaker in speakers for take in (0, 1)]
    for key, _, _ in keys:
        put_audio(audio_root / f"{prefix}{key}{suffix}")
    put(folder / "wav.scp", "".join(f"{key}\t{prefix}{key}{suffix}\n" for key, _, _ in keys))
    put(folder / "text", "".join(f"{key} {'NO ' * take}YES\n" for key, _, take in keys))
    put(folder / "utt2spk", "".join(f"{key} {speaker}\n" for key, speaker, _ in keys))
    put(folder / "spk2gender", "".join(f"{speaker} f\n" for speaker in speakers))


def put_speechocean(root, **speakers_by_set):
    for name, speakers in speakers_by_set.items():
        put_kaldi(root / name, speakers, root, prefix="WAVE/", suffix=".WAV")
    put(root / "resource/lexicon.txt", "YES\tY EH1 S\nYES\tY EH0 S\nNO\tN OW1\n")
    return root


def prepare(root, destination=None, **options):
    destination = destination or root.with_name("prepared")
    prepare_corpus(root, destination, CorpusOptions(**options))
    return destination


def lines(path):
    return path.read_text(encoding="utf-8").splitlines()


def table(path):
    return {key: value for key, _, value in (line.partition(" ") for line in lines(path))}


def speakers_of(folder):
    return set(table(folder / "utt2spk").values())


def labels(data, root):
    """Map each audio file, relative to the corpus, to (set, speaker, text)."""
    found = {}
    for folder in (data / name for name in ("train", "dev", "test") if (data / name).exists()):
        text, speakers = table(folder / "text"), table(folder / "utt2spk")
        for key, audio in table(folder / "wav.scp").items():
            found[Path(audio).relative_to(root).as_posix()] = (
                folder.name,
                speakers[key],
                text[key],
            )
    return found


def snapshot(root):
    return {p.relative_to(root): p.read_bytes() for p in root.rglob("*") if p.is_file()}


def unix_compress(data):
    """Code under 255 bytes as Unix compress would if it found no repeats: 9-bit literals."""
    assert len(data) < 255
    bits = sum(byte << (9 * index) for index, byte in enumerate(data))
    return b"\x1f\x9d\x90" + bits.to_bytes((9 * len(data) + 7) // 8, "little")
