"""Measure the time and peak memory of `ivadapt transcribe` on ever longer recordings."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import click
import soundfile

from ivadapt.io.audio.sources import AudioSource, load_audio, resample
from ivadapt.io.data.directory import DataDir

RATE = 16000


def join(sources: list[AudioSource], minutes: float, path: Path) -> None:
    """Write the utterances end to end, and again if need be, until the time is full."""
    missing = round(minutes * 60 * RATE)
    with soundfile.SoundFile(path, "w", RATE, 1, "PCM_16") as output:
        for source in itertools.cycle(sources):
            samples = resample(load_audio(source), RATE).samples[:missing]
            output.write(samples / 32768)
            if not (missing := missing - len(samples)):
                return


def transcribe(arguments: list[str], output: Path) -> tuple[float, float]:
    """The process's CPU seconds and peak resident MiB."""
    command = [sys.executable, "-m", "ivadapt", "--quiet", "transcribe", *arguments]
    with open(output, "wb") as stream, subprocess.Popen(command, stdout=stream) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise click.ClickException("ivadapt transcribe failed")
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / unit


@click.command(context_settings={"show_default": True})
@click.option("--adapt", default="si", help="The model's system.")
@click.option("--minutes", type=click.FloatRange(min=0.01), multiple=True, default=(3, 30))
@click.argument("model_dir")
@click.argument("data_dir", type=Path)
def main(adapt: str, minutes: tuple[float, ...], model_dir: str, data_dir: Path) -> None:
    """The recordings are DATA_DIR's utterances, joined. Words get times and confidences."""
    sources = list(DataDir.read(data_dir).sources().values())
    click.echo(f"{'minutes':>8}{'words':>8}{'CPU s':>8}{'peak MiB':>10}")
    with tempfile.TemporaryDirectory() as folder:
        audio, output = Path(folder, "long.wav"), Path(folder, "long.json")
        for length in minutes:
            join(sources, length, audio)
            arguments = ["--model", model_dir, "--adapt", adapt, "--format", "json", str(audio)]
            seconds, peak = transcribe(arguments, output)
            words = json.loads(output.read_bytes())["words"]
            click.echo(f"{length:8g}{len(words):8}{seconds:8.1f}{peak:10.0f}")


if __name__ == "__main__":
    main()
