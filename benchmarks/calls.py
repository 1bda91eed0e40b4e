"""How many real-time calls `ivadapt serve` holds, beside another checkout, and past its capacity.

Each server is started here, on loopback. The callers are simulated, and share its cores.
"""

import asyncio
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle, islice, takewhile
from pathlib import Path
from typing import NamedTuple

import aiohttp
import click
import numpy as np
import psutil
import soxr

from benchmarks import FOLDER
from benchmarks.stream import simulated_calls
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
MOST_CALLS = 2000
HERE = Path(__file__).resolve().parents[1]
HEADING = "calls  refused  finals  lost  median ms  95% ms  longest ms  server cores  memory"


class Server(NamedTuple):
    url: str
    process: psutil.Process


@contextmanager
def serving(checkout: Path, model_dir: Path, flags: Sequence[str]) -> Iterator[Server]:
    command = [sys.executable, "-P", "-m", "ivadapt", "serve", f"--model={model_dir}", "--port=0"]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    with (
        tempfile.NamedTemporaryFile() as log,
        subprocess.Popen(
            [*command, "--max-calls=10000", *flags], stderr=log, env=environment
        ) as run,
    ):
        try:
            while not (ready := re.search(r"ws://\S+", text := Path(log.name).read_text())):
                if run.poll() is not None:
                    raise click.ClickException(f"the server did not start: {text}")
                time.sleep(0.1)
            yield Server(ready[0], psutil.Process(run.pid))
        finally:
            run.terminate()


def megabytes(process: psutil.Process) -> str:
    sizes = [member.memory_info().rss / 1e6 for member in (process, *process.children())]
    return f"{sum(sizes):.0f} MB"


def cpu_seconds(process: psutil.Process) -> float:
    """Of the server and its decoding processes, those that have ended too."""
    return sum(sum(member.cpu_times()[:4]) for member in (process, *process.children()))


async def call(
    client: aiohttp.ClientSession, url: str, audio: bytes, start: float | None
) -> tuple[list[str], list[float]] | None:
    """The finals, and how long after its frame was due each came; None if the call was refused.

    Counting from when a frame was due charges the server for any backlog too. With no `start`, the
    audio goes at full speed.
    """
    texts, delays = [], []
    await asyncio.sleep((start or 0) - time.monotonic())
    try:
        socket = await client.ws_connect(url)
    except aiohttp.WSServerHandshakeError:
        return None
    async with socket:
        for number, first in enumerate(range(0, len(audio), FRAME_BYTES)):
            due = (start or 0) + number * FRAME_SECONDS
            if (wait := due - time.monotonic()) > 0:
                await asyncio.sleep(wait)
            await socket.send_bytes(audio[first : first + FRAME_BYTES])
            if text := json.loads(await socket.receive_str(timeout=PATIENCE_SECONDS)).get("text"):
                texts.append(text)
                delays.append(time.monotonic() - due)
    return texts, delays


class Callers:
    """Calls that join over `turn` seconds, since callers do not speak in step."""

    def __init__(self, server: Server, audios: list[bytes], turn: float) -> None:
        self._server, self._audios, self._turn = server, audios, turn
        self._alone = [asyncio.run(self._place([audio], [None]))[0] for audio in audios]

    def offer(self, count: int, reload: bool = False) -> bool:
        """Print a row, and say whether all the calls were held."""
        process, began = self._server.process, time.monotonic()
        cpu = cpu_seconds(process)
        starts = began + 0.5 + np.random.default_rng(0).uniform(0, self._turn, count)
        results = asyncio.run(self._place(self._audios, starts.tolist(), reload))
        cores = (cpu_seconds(process) - cpu) / (time.monotonic() - began - 0.5 - self._turn)
        taken = [(got, due[0]) for got, due in zip(results, cycle(self._alone)) if got and due]
        lost = sum(
            sum(a != b for a, b in zip(texts, due, strict=False)) + abs(len(due) - len(texts))
            for (texts, _), due in taken
        )
        delays = np.concatenate([delays for (_, delays), _ in taken])
        median, high, longest = 1000 * np.percentile(delays, [50, 95, 100])
        click.echo(
            f"{count:5}{count - len(taken):9}{len(delays):8}{lost:6}{median:11.0f}{high:8.0f}"
            f"{longest:12.0f}{cores:14.2f}  {megabytes(process)}"
        )
        return len(taken) == count and not lost and high <= 1000 * TARGET_SECONDS

    def metric(self, series: str) -> float:
        url = self._server.url.replace("ws", "http", 1) + "metrics"
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
            return float(page.read().decode().split(f"\nivadapt_{series} ")[1].split()[0])

    async def _place(
        self, audios: list[bytes], starts: Sequence[float | None], reload: bool = False
    ) -> list[tuple[list[str], list[float]] | None]:
        url, process = self._server
        if reload:
            asyncio.get_running_loop().call_later(
                self._turn + 1, process.send_signal, signal.SIGHUP
            )
        async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as client:
            calls = (call(client, url, *pair) for pair in zip(cycle(audios), starts))
            return await asyncio.gather(*calls)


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
@click.option("--peer", type=FOLDER, help="Another checkout, to be offered the same --calls.")
@click.option("--reload", type=click.IntRange(0), default=0, help="Calls to hold over a SIGHUP.")
@click.option("--overload", type=click.FloatRange(0, 10), default=0, help="Times its capacity.")
@click.option("--words", type=click.IntRange(1), default=8, help="Recordings in each call.")
@click.option("--pause", type=click.FloatRange(0), default=1.5, help="Seconds between them.")
@click.option("--connections", type=click.IntRange(0), default=0, help="Short calls to make.")
@click.argument("model_dir", type=FOLDER)
@click.argument("data_dir", type=FOLDER)
@click.argument("serve_flags", nargs=-1)
def main(
    counts: tuple[int, ...],
    peer: Path | None,
    reload: int,
    overload: float,
    words: int,
    pause: float,
    connections: int,
    model_dir: Path,
    data_dir: Path,
    serve_flags: tuple[str, ...],
) -> None:
    """Call a model with a data directory's recordings, over a simulated line.

    The --calls are offered in rising order, until 95% of finals no longer come within 150 ms.
    A final is lost if it differs from the one that the same audio gets from an idle server.
    """
    most = max(Counter(DataDir.read(data_dir).utt2spk.values()).values(), default=0)
    every = max(most // words, 1)
    made = simulated_calls(data_dir, every, words, pause, "line")
    calls = list(islice((whole for whole in made if len(whole.texts) == words), DISTINCT_CALLS))
    if not calls:
        raise click.ClickException(f"too few recordings of any one speaker for --words {words}")
    lines = (soxr.resample(whole.samples, RATE, LINE_RATE) * FULL_SCALE for whole in calls)
    audios = [line.clip(-FULL_SCALE, FULL_SCALE - 1).astype("<i2").tobytes() for line in lines]
    # The limit on load is off while the calls held are measured. A peer may not have one.
    checkouts: dict[Path, list[str]] = {HERE: ["--max-load=0"]} | ({peer: []} if peer else {})
    for checkout, flags in checkouts.items() if counts else ():
        with serving(checkout, model_dir, [*flags, *serve_flags]) as server:
            click.echo(f"{checkout}\n{HEADING}")
            held = takewhile(Callers(server, audios, pause + 1).offer, sorted(counts))
            click.echo(f"calls held: {max(held, default=0)}\n")
    if not (reload or overload or connections):
        return
    with serving(HERE, model_dir, serve_flags) as server:
        callers = Callers(server, audios, pause + 1)
        if overload:
            capacity = callers.metric("capacity_calls")
            click.echo(f"offered {overload:g} times its capacity of {capacity:g}\n{HEADING}")
            callers.offer(min(round(overload * capacity), MOST_CALLS))
        if reload:
            click.echo(f"over a reload\n{HEADING}")
            callers.offer(reload, reload=True)
            done = callers.metric('reloads_total{outcome="done"}')
            click.echo(f"reloads done when the calls ended: {done:g}")
        first_word = slice(2 * round(pause * LINE_RATE), 2 * round((pause + 1) * LINE_RATE))
        asyncio.run(churn(*server, audios[0][first_word], connections))


if __name__ == "__main__":
    main()
