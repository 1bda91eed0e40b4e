"""A recogniser trained here in seconds, on 64 utterances of AN4, with every step's files.

Import the fixture: `from support.tiny_system import tiny  # noqa: F401`.
"""

import functools
from pathlib import Path

import pytest
from click.testing import CliRunner

from ivadapt.cli.main import cli
from ivadapt.io.data.directory import DataDir

UTTERANCES = 64


def succeed(*args):
    result = CliRunner().invoke(cli, [str(arg) for arg in args], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result


def contents(path):
    """The bytes of a file, or of each file in a folder."""
    if path.is_file():
        return path.read_bytes()
    return {file.name: file.read_bytes() for file in path.iterdir() if file.is_file()}


class TinySystem:
    """`folder` holds data, lang, graph, front-end, and an output named after each of `steps`."""

    def __init__(self, folder: Path):
        self.folder = folder
        self.model = folder / "train-tri/final.mdl"
        self.feats, self.ali = f"ark:{folder}/feats.ark", f"ark:{folder}/align"
        self.raw, self.stats = f"ark:{folder}/compute-feats", f"ark:{folder}/acc-stats"

    def command(self, step, output, *flags):
        """The words that repeat a step into another output. Later flags override its own."""
        at = self.folder
        data, lang, graph = at / "data", at / "lang", at / "graph"
        own_flags, arguments = {
            "compute-feats": ("", [f"scp:{data}/wav.scp", f"ark:{output}"]),
            "train-mono": (
                "--num-iters=4 --num-gaussians=200",
                [data, lang, at / "front-end", self.raw, output],
            ),
            "train-tri": (
                "--num-iters=5 --realign-every=2 --num-leaves=130 --num-gaussians=300 --lda",
                [data, lang, at / "train-mono", self.raw, output],
            ),
            "align": ("", [lang, at / "train-tri", data / "text", self.feats, f"ark:{output}"]),
            "acc-stats": ("", [self.model, self.feats, self.ali, f"ark:{output}"]),
            "train-ivector-bases": (
                "--num-bases=6 --iters-per-stage=2 --final-iters=2",
                [self.model, self.stats, output],
            ),
            "decode": (
                "--beam=9",
                [f"--words={lang}/words.txt", self.model, graph / "HCLG.fst", self.feats, output],
            ),
        }[step]
        return [step, *own_flags.split(), *map(str, flags), *map(str, arguments)]

    def run(self, step, output, *flags):
        return succeed(*self.command(step, output, *flags))


@functools.cache  # each module that imports the fixture would otherwise train its own
def _trained(corpus, at):
    at.mkdir()
    system = TinySystem(at)
    succeed("prepare-corpus", corpus, at / "corpus")
    train = DataDir.read(at / "corpus/train")
    train.subset(list(train.utt2spk)[:UTTERANCES]).write(at / "data")
    succeed("prepare-lang", at / "corpus/dict", at / "lang")
    succeed("train-lm", at / "data/text", at / "lang", at / "lm.arpa")
    system.run("compute-feats", at / "compute-feats", "--front-end", at / "front-end")
    for step in ("train-mono", "train-tri"):
        system.run(step, at / step)
    succeed("transform-feats", "--front-end", at / "train-tri", system.raw, system.feats)
    succeed("make-graph", at / "lang", at / "lm.arpa", at / "train-tri", at / "graph")
    for step in ("align", "acc-stats", "train-ivector-bases", "decode"):
        system.run(step, at / step)
    return system


@pytest.fixture(scope="session")
def tiny(corpora, tmp_path_factory):
    """To read only."""
    return _trained(corpora / "an4", tmp_path_factory.getbasetemp() / "tiny-system")
