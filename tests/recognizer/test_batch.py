"""What a batch charges to each system."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import yaml

from ivadapt.acoustic import likelihoods
from ivadapt.io.audio.sources import Audio, AudioSource
from ivadapt.io.text import read_transcripts
from ivadapt.model.directory import ModelDirectory
from ivadapt.parallel.workers import Workers
from ivadapt.pipeline.passes import Output, widened
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.recognizer.batch import Batch, Item, recognize_batch
from support.commands import succeed
from support.tiny_system import QUERY

START_UP = 1e6


@pytest.mark.parametrize("warm", [True, False])
def test_a_warm_batch_leaves_out_the_start_up(model_dir, recordings, warm, monkeypatch):
    directory, clock, frames = ModelDirectory.read(model_dir), [0.0], Pipeline.frames

    def slow_at_first(*args):
        clock[0] = START_UP
        return frames(*args)

    monkeypatch.setattr(Pipeline, "frames", slow_at_first)
    monkeypatch.setattr("ivadapt.recognizer.batch.time.thread_time", lambda: clock[0])
    pipeline = Pipeline.of(directory)
    batch = Batch([Item(key, AudioSource(str(path))) for key, path in recordings.items()][:2])
    with Workers(1) as workers:
        results = list(
            recognize_batch(pipeline, [directory.system("si")], batch, workers, warm=warm)
        )
    assert [result.outcomes[0].cpu_seconds >= START_UP for result in results] == [not warm, False]


def test_the_best_paths_are_what_the_model_says_without_mbr(tiny, model_dir, tmp_path):
    model = shutil.copytree(model_dir, tmp_path / "model")
    settings = yaml.safe_load((model / "model.yaml").read_text())
    for name, mbr in (("plain", False), ("mbr", True)):
        settings["search"] |= {"mbr": mbr, "acoustic-scale": 0.004}
        (model / "model.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
        flags = "--system=si", f"--best-paths={tmp_path}/paths"
        succeed("run-systems", *flags, model, tiny.test, tmp_path / name)
    plain, mbr, paths = (
        read_transcripts(tmp_path / n / "si.txt") for n in ("plain", "mbr", "paths")
    )
    assert paths == plain != mbr


def test_paired_frames_halve_the_product_and_leave_exact_costs(model_dir, monkeypatch):
    plain = Pipeline.of(ModelDirectory.read(model_dir))
    decoder = widened(plain.decoder, 0, pair_frames=True)
    paired = replace(plain, options=decoder.options, decoder=decoder)
    inputs = plain.frames([Audio(np.float32(32768 * QUERY.samples), 16000)])
    rows, score = [], likelihoods._of_expanded
    monkeypatch.setattr(
        likelihoods,
        "_of_expanded",
        lambda gmm, x, **k: (rows.append(len(x)), score(gmm, x, **k))[1],
    )
    exact, quick = (
        each.run(inputs, (), Output.BEST_PATH)[0].decoded.lattice for each in (plain, paired)
    )
    assert rows == [len(inputs[0].feats), (len(inputs[0].feats) + 1) // 2]
    words = [one.best_path(plain.options).words.tolist() for one in (exact, quick)]
    assert words[0] == words[1]
    dense = likelihoods.log_likelihoods(plain.model.gmm, inputs[0].feats)
    frames, pdfs, _, of_arc = quick.pairs
    costs = quick.arcs.acoustic_costs[of_arc >= 0]
    assert costs == pytest.approx(-dense[frames, pdfs][of_arc[of_arc >= 0]], abs=0.01)
