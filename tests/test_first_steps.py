"""The commands of the README and of docs/start.md, as written, from a wheel outside the checkout.

Synthetic voices stand in for the reader's volunteers, and a temporary folder for /etc/asterisk.
"""

import json
import os
import re
import shutil
import site
import subprocess
import tempfile
import venv
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import pytest
import soundfile
import soxr

from ivadapt.corpora.demo.espeak import open_synthesiser
from support.asterisk import running_asterisk
from support.encoders import from_hub
from support.programs import give_up
from support.serving import PATIENCE, Server

ROOT = Path(__file__).parents[1]
RATE = 8000
VOICES = {"amy": ("f2", 150, 55, 50), "ben": ("m3", 165, 45, 50), "cat": ("f4", 140, 60, 40)}
CALLER = "m2", 155, 50, 50


class Reader:
    """Types a page's commands in order. Each is asked for by its first words."""

    def __init__(self, page, folder, environment):
        blocks = re.findall(r"(?sm)^```sh\n(.*?)^```", (ROOT / page).read_text("utf-8"))
        self.left = "".join(blocks).replace("\\\n", "").splitlines()
        self.place = {"cwd": folder, "env": environment}

    def take(self, start):
        assert self.left[0].startswith(start), self.left[0]
        return self.left.pop(0)

    def run(self, start):
        command = ["bash", "-o", "pipefail", "-c", self.take(start)]
        result = subprocess.run(command, capture_output=True, text=True, **self.place)
        assert result.returncode == 0, result.stderr
        return result.stdout

    @contextmanager
    def serving(self, start):
        log = self.place["cwd"] / "server.log"
        with log.open("w") as stream:
            command = ["bash", "-c", f"exec {self.take(start)}"]
            process = subprocess.Popen(command, stderr=stream, **self.place)
        try:
            yield Server(process, log)
        finally:
            process.terminate()
            process.wait(PATIENCE)


def spoken(voice, texts, seed=0):
    """16-bit samples of each text, between pauses on a quiet line."""
    rng = np.random.default_rng(seed)
    with open_synthesiser() as synthesiser:
        synthesiser.set_voice(voice[0], voice[1] + 10 * seed, *voice[2:])
        takes = [soxr.resample(synthesiser.speak(t, seed), synthesiser.rate, RATE) for t in texts]
    takes = [np.pad(0.5 * take, RATE // 5) for take in takes]
    return [(take + rng.normal(0, 20, len(take))).astype("<i2") for take in takes]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The environment after the README's first command. It borrows the tests' dependencies."""
    from_hub("openai/whisper-tiny")
    top = tmp_path_factory.mktemp("first steps")
    ignored = shutil.ignore_patterns(".*", "__pycache__", "work", "tests")
    shutil.copytree(ROOT, top / "clone", ignore=ignored)
    venv.create(top / "venv", symlinks=True)
    [packages] = top.glob("venv/lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    (top / "venv/bin/pip").write_text('#!/bin/sh\nexec python -m pip "$@"\n')
    (top / "venv/bin/pip").chmod(0o755)
    environment = {name: text for name, text in os.environ.items() if name != "PYTHONPATH"}
    environment["PATH"] = f"{top}/venv/bin{os.pathsep}{environment['PATH']}"
    environment["IVADAPT_ENCODER_CACHE"] = str(top / "encoded")
    try:
        Reader("README.md", top / "clone", environment).run("pip install")
    except AssertionError as error:
        give_up(f"pip, which needs an index for its build tools, failed: {error}")
    shutil.rmtree(top / "clone")
    for kernel in ROOT.glob("ivadapt/**/*.nb[ic]"):  # compiling them again would take minutes
        (copy := packages / kernel.relative_to(ROOT)).parent.mkdir(exist_ok=True)
        shutil.copy(kernel, copy)
    return environment


def test_the_readme(installed, corpora, tmp_path):
    for path in corpora.glob("digits/*/s1_0[01].flac"):
        (folder := tmp_path / "recordings" / path.parent.name).mkdir(parents=True, exist_ok=True)
        (folder / path.name).symlink_to(path)
    soundfile.write(tmp_path / "query.wav", *soundfile.read(corpora / "digits/six/s1_02.flac"))
    reader = Reader("README.md", tmp_path, installed)
    reader.take("pip install")
    reader.run("ivadapt train")
    with reader.serving("ivadapt serve") as server:
        assert all(server.ask(path)[0] == 200 for path in ("/", "/health"))
    assert reader.run("ivadapt transcribe") == "query six\n"
    [code] = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"))
    assert subprocess.check_output(["python", "-c", code], text=True, **reader.place) == "six\n"
    # The first runs this test, and tests/recipes runs the second.
    assert [line.split()[0] for line in reader.left] == ["utils/test.sh", "recipes/demo/run.sh"]


def record(reader, folder):
    reader.run("printf")
    prompts = (folder / "prompts.txt").read_text().splitlines()
    with reader.serving("ivadapt collect") as page:
        for speaker, voice in VOICES.items():
            for take in (1, 2):
                for prompt, samples in zip(prompts, spoken(voice, prompts, take), strict=True):
                    query = {"speaker": speaker, "prompt": prompt, "take": take, "rate": RATE}
                    reply = page.ask(f"/api/takes?{urlencode(query)}", samples.tobytes())
                    assert json.loads(reply[2]) == {"fault": None}


def write_answer(folder, text):
    [answer] = spoken(CALLER, [text])
    soundfile.write(folder / "answer.wav", np.pad(answer, (RATE, 2 * RATE)), RATE)


def call_twice(reader, folder):
    # The path of Asterisk's control socket may be only 108 characters long.
    with tempfile.TemporaryDirectory() as name, running_asterisk(etc := Path(name), 2700) as pbx:
        for file in ("aeap.conf", "extensions.conf"):
            (etc / file).write_text("")
        pbx.run("core reload")  # it now knows nothing of the example
        program = Path(os.environ["ASTERISK_DIR"], "asterisk").absolute()
        asterisk = f'"{program}" -C {etc}/asterisk.conf'
        reader.left = [line.replace("/etc/asterisk", name) for line in reader.left]
        reader.left = [re.sub("^asterisk", asterisk, line) for line in reader.left]
        reader.run("cat")
        reader.run("cat")
        reader.run(asterisk)
        reader.left.insert(0, reader.left[0])
        reader.run(asterisk)
        pbx.wait_for('"SERVICE=payment"')
        write_answer(folder, "pay a bill")
        reader.run(asterisk)
        pbx.wait_for('"SERVICE=payment"')


def test_the_way_to_a_telephone_service(installed, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    reader = Reader("docs/start.md", tmp_path, installed)
    record(reader, tmp_path)
    reader.run("ivadapt train")
    assert (tmp_path / "model-report/report.html").is_file()
    with reader.serving("ivadapt collect") as page:
        assert page.ask("/api/queue")[0] == 200
    reader.run("printf")
    assert json.loads(reader.run("echo"))["value"] == "payment"
    write_answer(tmp_path, "send money")
    assert json.loads(reader.run("ivadapt transcribe"))["value"] == "payment"
    with reader.serving("ivadapt serve"):
        call_twice(reader, tmp_path)
    with reader.serving("ivadapt collect") as page:
        items = json.loads(page.ask("/api/queue")[2])["items"]
        assert len(items) == 2
        for item in items:
            label = json.dumps({"words": item["words"]}).encode()
            assert page.ask(f"/api/queue/{item['id']}", label)[0] == 200
    assert "switch" in reader.run("ivadapt train").lower()
    assert (tmp_path / "new-model/README.md").is_file() and not reader.left
