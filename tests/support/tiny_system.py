"""A recogniser trained here in seconds on synthetic speech, with every step's files."""

from pathlib import Path

import numpy as np

from support import speech
from support.commands import succeed

SILENCE = "1:2:3:4:5"
SYSTEMS = """
systems:
  own: {method: mllr}
  pooled: {method: cmllr, unit: speaker, silence-weight: 1}
  own-swapped: {swap-speakers-of: own}
"""
# Ten speakers from a long vocal tract to a short one, on channels from dull to bright.
VOICES = {
    f"{'mf'[n >= 5]}{n}": speech.Voice(tract, tilt, 110 + 12 * n)
    for n, (tract, tilt) in enumerate(
        zip(np.geomspace(0.88, 1.14, 10), np.tile([-2, 1, 0, -1, 2], 2), strict=True)
    )
}
KEY, WORDS = "m4-00", "RISE AIR SUE EURO"
QUERY = speech.speak(WORDS, VOICES["m4"])


class TinySystem:
    """`folder` holds data, lang, graph, front-end, model, and an output named after each step.

    Its test/ is a data directory of other sentences, with their features and first pass.
    """

    def __init__(self, folder: Path):
        self.folder, self.exp, self.test = folder, folder / "train-tri", folder / "test"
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
                "--num-iters=6 --num-gaussians=80",
                [data, lang, at / "front-end", self.raw, output],
            ),
            "train-tri": (
                "--num-iters=5 --realign-every=2 --num-leaves=60 --num-gaussians=180 --lda",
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


def train(at):
    system = TinySystem(at)
    for name, count, seed in (("data", 7, 0), ("test", 4, 100)):
        spoken = {s: speech.sentences(VOICES[s], count, seed + n) for n, s in enumerate(VOICES)}
        if name == "test":
            spoken["m4"][0] = QUERY
        speech.write_data(at / name, spoken)
    speech.write_lexicon(at / "lexicon.txt")
    succeed("prepare-lang", at / "lexicon.txt", at / "lang")
    succeed("train-lm", at / "data/text", at / "lang", at / "lm.arpa")
    system.run("compute-feats", at / "compute-feats", "--front-end", at / "front-end")
    for step in ("train-mono", "train-tri"):
        system.run(step, at / step)
    succeed("transform-feats", "--front-end", system.exp, system.raw, system.feats)
    succeed("make-graph", at / "lang", at / "lm.arpa", system.exp, at / "graph")
    for step in ("align", "acc-stats", "train-ivector-bases", "decode"):
        system.run(step, at / step)
    (at / "systems.yaml").write_text(SYSTEMS)
    succeed("make-model", "--config", at / "systems.yaml", system.exp, at / "graph", at / "model")
    _decode_test(system)


def _decode_test(system):
    test, graph = system.test, system.folder / "graph"
    raw, feats = f"ark:{test}/raw.ark", f"ark:{test}/feats.ark"
    succeed("compute-feats", f"scp:{test}/wav.scp", raw)
    succeed("transform-feats", "--front-end", system.exp, raw, feats)
    tables = {"alignments": "ali", "lattices": "lat", "posteriors": "post"}
    flags = [f"--{flag}=ark:{test}/{name}.ark" for flag, name in tables.items()]
    flags += ["--acoustic-scale=0.05", f"--words={graph}/words.txt"]
    succeed("decode", *flags, system.model, graph / "HCLG.fst", feats, test / "hyp.txt")
