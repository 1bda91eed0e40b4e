"""Errors and CPU time of model directories and of Whisper, on the same English speech.

Whisper runs in CTranslate2 with int8 weights, greedily, told the language, with no timestamps and
no second attempts. All get one thread and samples in memory, take turns on each utterance, and
are scored after Whisper's own text normalisation. It needs the `benchmarks` extra.
"""

import json
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import click
from ctranslate2.converters import TransformersConverter
from faster_whisper import WhisperModel
from huggingface_hub import snapshot_download
from tqdm import tqdm
from transformers.models.whisper.english_normalizer import EnglishTextNormalizer

from benchmarks import FOLDER
from ivadapt import Recognizer
from ivadapt.arrays import Floats
from ivadapt.evaluate.errors import count_errors
from ivadapt.features import cache
from ivadapt.io.audio.sources import load_audio, resample
from ivadapt.io.data.directory import DataDir
from ivadapt.io.text import read_transcripts
from ivadapt.parallel.threads import one_blas_thread

RATE = 16000


def load_ours(folder: Path) -> Callable[[Floats], str]:
    recognizer = Recognizer(folder)
    return lambda samples: recognizer.transcribe(samples, RATE).text


def download(name: str) -> Path:
    return Path(snapshot_download(name, allow_patterns=["*.json", "*.txt", "model.safetensors"]))


def load(published: Path, language: str = "en") -> Callable[[Floats], str]:
    with tempfile.TemporaryDirectory() as folder:
        converter = TransformersConverter(str(published), copy_files=["tokenizer.json"])
        converter.convert(folder, quantization="int8", force=True)
        model = WhisperModel(folder, device="cpu", compute_type="int8", cpu_threads=1)

    def transcribe(samples: Floats) -> str:
        segments, _ = model.transcribe(
            samples, language=language, beam_size=1, temperature=0, without_timestamps=True
        )
        return " ".join(segment.text for segment in segments)

    return transcribe


@click.command(help=__doc__)
@click.option("--whisper", default="openai/whisper-small", show_default=True)
@click.option("--every", default=10, show_default=True, help="Take every Nth utterance.")
@click.argument("model_dirs", type=FOLDER, nargs=-1, required=True)
@click.argument("data_dir", type=FOLDER)
def main(whisper: str, every: int, model_dirs: tuple[Path, ...], data_dir: Path) -> None:
    os.environ.pop(cache.ENCODER_VARIABLE, None)
    published = download(whisper)
    normalize = EnglishTextNormalizer(json.loads((published / "normalizer.json").read_bytes()))
    references = read_transcripts(data_dir / "text")
    systems = {str(folder): load_ours(folder) for folder in model_dirs}
    systems[whisper] = load(published)
    utterances = [
        (resample(load_audio(source), RATE).samples / 32768, normalize(" ".join(references[key])))
        for key, source in list(DataDir.read(data_dir).sources().items())[::every]
    ]
    errors, seconds = dict.fromkeys(systems, 0), dict.fromkeys(systems, 0.0)
    with one_blas_thread():
        for transcribe in systems.values():  # to load what is loaded late
            transcribe(utterances[0][0])
        for samples, reference in tqdm(utterances, unit="utterance"):
            for name, transcribe in systems.items():
                started = time.process_time()
                text = transcribe(samples)
                seconds[name] += time.process_time() - started
                errors[name] += count_errors(reference.split(), normalize(text).split()).errors
    words = sum(len(reference.split()) for _, reference in utterances)
    audio = sum(len(samples) for samples, _ in utterances) / RATE
    click.echo(f"{len(utterances)} utterances, {words} words, {audio:.0f} s of audio")
    click.echo("system\terrors\tWER\tCPU s\tshare of Whisper's CPU")
    for name, count in errors.items():
        share = seconds[name] / seconds[whisper]
        click.echo(f"{name}\t{count}\t{100 * count / words:.2f}\t{seconds[name]:.1f}\t{share:.3f}")


if __name__ == "__main__":
    main()
