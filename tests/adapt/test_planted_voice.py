"""Every method, through the whole pipeline, against a voice and channel that were planted."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.cluster.options import PUBLISHED_FORMS
from ivadapt.adapt.cmllr.sat import write_sat_model
from ivadapt.adapt.registry import METHODS
from ivadapt.io.audio.sources import Audio
from ivadapt.model.directory import ModelDirectory
from ivadapt.pipeline.passes import Output
from ivadapt.pipeline.pipeline import Pipeline
from support import speech
from support.commands import succeed
from support.tiny_system import SILENCE

USUAL, HIGH, LOW = speech.Voice(1, 0, 160), speech.Voice(1.15, 2, 220), speech.Voice(0.87, -2, 110)
FILES = dict.fromkeys(["cluster", *PUBLISHED_FORMS], "clusters")
FILES |= {"eigenvoice": "speakers", "rsw": "speakers"}
FILES |= {name: name for name in ("ivector", "vtln", "basis-fmllr", "ivn", "cmllr-at")}
FILES["sat-fmllr"] = "sat"
WHOLE_TRANSFORMS = ("cmllr", "sat-fmllr")


@pytest.fixture(scope="module")
def directory(tiny, tmp_path_factory):
    """The tiny system, with a system for each method that pools what it is given."""
    at, tables = tmp_path_factory.mktemp("methods"), [tiny.model, tiny.feats, tiny.ali]
    silence, speakers = f"--silence-phones={SILENCE}", f"--spk2utt={tiny.folder}/data/spk2utt"
    succeed(
        "train-sniff-codebooks",
        "--num-gaussians=8",
        "--num-matrices=2",
        "--num-biases=2",
        "--num-iters=3",
        tiny.feats,
        at / "codebooks",
    )
    for name, command in {
        "clusters": ["build-cluster-dict", "--num-clusters=5", speakers, *tables],
        "speakers": ["build-speaker-models", "--num-eigenvoices=4", speakers, *tables],
        "ivector": ["train-ivector-extractor", "--num-bases=4", silence, *tables],
        "vtln": ["train-vtln", "--num-iters=3", silence, tiny.folder / "data", tiny.exp, tiny.ali],
        "basis-fmllr": ["train-fmllr-bases", "--num-bases=20", "--num-iters=3", silence, *tables],
        "ivn": ["train-ivn", "--num-cycles=1", *tables, at / "codebooks"],
        "cmllr-at": ["train-cmllr-at", "--num-cycles=1", "--num-classes=2", *tables],
    }.items():  # fmt: skip
        succeed(*command, at / name)
    model = AcousticModel.read(tiny.model)
    write_sat_model(at / "sat", model, model.gmm)
    systems = {
        name: {"method": name, "adapter": FILES.get(name), "unit": "speaker"} for name in METHODS
    }
    for name in WHOLE_TRANSFORMS:  # nothing else would keep them from distorting the pauses
        systems[name]["silence-weight"] = 1
    (at / "systems.yaml").write_text(yaml.safe_dump({"systems": systems}))
    flags = ["--config", at / "systems.yaml", "--adapters", at]
    succeed("make-model", *flags, tiny.exp, tiny.folder / "graph", at / "model")
    return ModelDirectory.read(at / "model")


def run(directory, system, voice, seed, count, params=None):
    """The last hypotheses for some sentences, and their words' log-likelihood a frame."""
    pipeline, spoken = Pipeline.of(directory, timed=False), speech.sentences(voice, count, seed)
    inputs = pipeline.frames(
        [Audio(np.float32(one.samples * 32768), speech.RATE) for one in spoken]
    )
    inputs = [replace(utterance, given=params) for utterance in inputs]
    ends = pipeline.run(inputs, directory.system(system).passes, Output.BEST_PATH)
    costs = sum(one.decoded.lattice.arcs.acoustic_costs.sum() for one in ends)
    return ends, -costs / sum(len(one.feats) for one in ends)


@pytest.mark.parametrize("method", METHODS)
def test_a_method_wins_back_what_the_voice_cost_on_sentences_that_it_has_not_heard(
    directory, method
):
    """The other voice's parameters must not, so it is the planted voice that was recovered."""
    neutral = [directory.system(method).passes[0].adapter.neutral]
    count = 40 if method in WHOLE_TRANSFORMS else 6
    own, other = (
        [run(directory, method, voice, 1, count)[0][0].steps[0].params] for voice in (HIGH, LOW)
    )
    usual, lost, recovered, wrong = (
        run(directory, method, voice, 2, 4, params)[1]
        for voice, params in [(USUAL, neutral), (HIGH, neutral), (HIGH, own), (HIGH, other)]
    )
    assert usual > lost + 0.5
    share = 0.02 if method == "cluster-omp-weights" else 0.25  # weights alone move no mean
    assert recovered - lost > share * (usual - lost)
    assert wrong - lost < 0.25 * (recovered - lost)
