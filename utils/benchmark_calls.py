"""How many real-time calls `ivadapt serve` holds, and whether its memory stays flat.

The server is started here, on loopback. The callers are simulated, and share its cores.
"""

import asyncio
import json
import re
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle, islice
from pathlib import Path

import aiohttp
import click
import numpy as np
import psutil
import soxr
from benchmark_stream import FOLDER, simulated_calls

from ivadapt.features.distortion.conditions import RATE
from ivadapt.io.audio.recording import FULL_SCALE
from ivadapt.io.data.directory import DataDir

LINE_RATE = 8000
FRAME_BYTES = 3200  # what Asterisk and FreeSWITCH send
FRAME_SECONDS = FRAME_BYTES / 2 / LINE_RATE
DISTINCT_CALLS = 6
AT_ONCE = 20
TARGET_SECONDS = 0.15
PATIENCE_SECONDS = 60


@contextmanager
def server(model_dir: Path, flags: Sequence[str]) -> Iterator[tuple[str, psutil.Process]]:
    command = [sys.executable, "-m", "ivadapt", "serve", f"--model={model_dir}", "--port=0"]
    with subprocess.Popen([*command, *flags], stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr
        try:
            line = ""
            for line in process.stderr:
                if ready := re.search(r"ws://\S+", line):
                    yield ready[0], psutil.Process(process.pid)
                    return
            raise click.ClickException(f"the server did not start: {line}")
        finally:
            process.terminate()


def megabytes(process: psutil.Process) -> str:
    sizes = [one.memory_info().rss / 1e6 for one in (process, *process.children())]
    return f"{sum(sizes):.0f} MB"


def cpu_seconds(process: psutil.Process) -> float:
    return sum(sum(one.cpu_times()[:2]) for one in (process, *process.children()))


async def call(
    client: aiohttp.ClientSession, url: str, audio: bytes, start: float | None
) -> tuple[list[str], list[float]]:
    """The finals, and how long after its frame was due each came. With no `start`, at full speed.

    Counting from when a frame was due charges the server for any backlog too.
    """
    texts, delays = [], []
    async with client.ws_connect(url) as socket:
        for number, first in enumerate(range(0, len(audio), FRAME_BYTES)):
            due = (start or 0) + number * FRAME_SECONDS
            if (wait := due - time.monotonic()) > 0:
                await asyncio.sleep(wait)
            await socket.send_bytes(audio[first : first + FRAME_BYTES])
            if text := json.loads(await socket.receive_str(timeout=PATIENCE_SECONDS)).get("text"):
                texts.append(text)
                delays.append(time.monotonic() - due)
    return texts, delays


async def hold_calls(
    url: str, process: psutil.Process, audios: list[bytes], counts: Sequence[int], turn: float
) -> None:
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as client:
        alone = [(await call(client, url, audio, None))[0] for audio in audios]
        click.echo(f"finals of each distinct call, alone: {[len(texts) for texts in alone]}")
        click.echo("calls  finals  lost  median ms  95% ms  in 150 ms  server cores  memory")
        for count in counts:
            # Callers do not speak in step, so they join over the time that a turn takes.
            began, cpu = time.monotonic(), cpu_seconds(process)
            starts = began + 0.5 + np.random.default_rng(0).uniform(0, turn, count)
            results = await asyncio.gather(
                *(call(client, url, *pair) for pair in zip(cycle(audios), starts.tolist()))
            )
            cores = (cpu_seconds(process) - cpu) / (time.monotonic() - began - 0.5 - turn)
            lost = sum(
                sum(a != b for a, b in zip(texts, due, strict=False)) + abs(len(due) - len(texts))
                for (texts, _), due in zip(results, cycle(alone))
            )
            delays = np.concatenate([delays for _, delays in results])
            median, high = 1000 * np.percentile(delays, [50, 95])
            click.echo(
                f"{count:5}{len(delays):8}{lost:6}{median:11.0f}{high:8.0f}"
                f"{np.mean(delays <= TARGET_SECONDS):11.1%}{cores:14.2f}  {megabytes(process)}"
            )


async def churn(url: str, process: psutil.Process, audio: bytes, connections: int) -> None:
    """Short calls. One in ten speaks, and every other one hangs up without a word of goodbye."""

    async def connect(number: int) -> None:
        socket = await client.ws_connect(url)
        await socket.send_bytes(audio if number % 20 < 2 else audio[:FRAME_BYTES])
        await socket.receive_str(timeout=PATIENCE_SECONDS)
        if number % 2:
            await socket.send_str('{"eof" : 1}')
            await socket.receive_str(timeout=PATIENCE_SECONDS)
        await socket.close()

    async with aiohttp.ClientSession() as client:
        for first in range(0, connections, AT_ONCE):
            await asyncio.gather(*map(connect, range(first, first + AT_ONCE)))
            if (first + AT_ONCE) % max(connections // 5, 1) < AT_ONCE:
                click.echo(f"after {first + AT_ONCE} connections: {megabytes(process)}")


@click.command()
@click.option("--calls", "counts", type=click.IntRange(1), multiple=True, help="Repeatable.")
@click.option("--words", type=click.IntRange(1), default=8, help="Recordings in each call.")
@click.option("--pause", type=click.FloatRange(0), default=1.5, help="Seconds between them.")
@click.option("--connections", type=click.IntRange(0), default=0, help="Short calls to make.")
@click.argument("model_dir", type=FOLDER)
@click.argument("data_dir", type=FOLDER)
@click.argument("serve_flags", nargs=-1)
def main(
    counts: tuple[int, ...],
    words: int,
    pause: float,
    connections: int,
    model_dir: Path,
    data_dir: Path,
    serve_flags: tuple[str, ...],
) -> None:
    """Call a recipe's model/ with a data directory's recordings, over a simulated line.

    A final is lost if it differs from the one that the same audio gets from an idle server.
    """
    every = max(len(DataDir.read(data_dir).utt2spk) // (DISTINCT_CALLS * words), 1)
    made = simulated_calls(data_dir, every, words, pause, "line")
    calls = list(islice((one for one in made if len(one.texts) == words), DISTINCT_CALLS))
    if not calls:
        raise click.ClickException(f"too few recordings of any one speaker for --words {words}")
    lines = (soxr.resample(one.samples, RATE, LINE_RATE) * FULL_SCALE for one in calls)
    audios = [line.clip(-FULL_SCALE, FULL_SCALE - 1).astype("<i2").tobytes() for line in lines]
    with server(model_dir, ["--max-calls=10000", *serve_flags]) as (url, process):
        if counts:
            asyncio.run(hold_calls(url, process, audios, counts, pause + 1))
        first_word = slice(2 * round(pause * LINE_RATE), 2 * round((pause + 1) * LINE_RATE))
        asyncio.run(churn(url, process, audios[0][first_word], connections))


if __name__ == "__main__":
    main()
