"""Confidence that is fitted on an AN4 model's own training speakers, as a recipe fits it."""

import shutil

import numpy as np

from ivadapt import Recognizer
from ivadapt.io.data.directory import DataDir
from support.commands import succeed

LISTED = ["YES", "NO", "REPEAT"]


def test_with_no_option_a_small_grammar_rejects_other_sentences_and_noises(
    corpora, reference, tmp_path
):
    exp = shutil.copytree(reference / "an4/tri2", tmp_path / "exp")
    shutil.copy(reference / "an4/lang/phones.txt", exp)
    model, data = tmp_path / "model", tmp_path / "data"
    (tmp_path / "mfcc.conf").write_text("--use-energy=false\n")
    succeed("prepare-corpus", corpora / "an4", data)
    options = "--mfcc-config", tmp_path / "mfcc.conf", "--lm", reference / "an4/lm.arpa"
    succeed("import-kaldi", *options, exp, reference / "an4/dict/lexicon.txt", model)
    succeed("fit-confidence", "--heard", "--clips", 100, model, data / "train")
    recognizer, test = Recognizer(model), DataDir.read(data / "test")
    lost, let_in = [], []
    for key, source in test.sources().items():
        answer = recognizer.transcribe_file(source.location, grammar=LISTED)
        if (said := " ".join(test.text[key])) in LISTED:
            lost.append(answer.text != said)
        else:
            let_in.append(not answer.rejected)
    assert len(lost) == 5 and sum(lost) <= 1 and np.mean(let_in) <= 0.1
    rng, fading = np.random.default_rng(0), np.exp(-np.arange(16000) / 3000)
    for level in (0.01, 0.2):
        for shape in (1, fading):
            noise = np.pad(rng.normal(0, level, 16000) * shape, 4000)
            assert recognizer.transcribe(noise, 16000, grammar=LISTED).rejected
