"""What a batch charges to each system."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import yaml

from ivadapt.io.audio.sources import Audio, AudioSource
from ivadapt.io.text import read_transcripts
from ivadapt.parallel.workers import Workers
from ivadapt.recognizer.batch import Batch, Item, recognize_batch
from ivadapt.recognizer.model_dir import ModelDirectory
from ivadapt.recognizer.pipeline import Output, Pipeline
from support.commands import succeed
from support.tiny_system import QUERY

START_UP = 1e6


class SlowStarter(Pipeline):
    """Claims a huge cost for its first utterance, as one that must load its kernels does."""

    def frames(self, utterances):
        inputs = super().frames(utterances)
        inputs[0].cpu_seconds += vars(self).pop("start_up", 0)
        return inputs


@pytest.mark.parametrize("warm", [True, False])
def test_a_warm_batch_leaves_out_the_start_up(model_dir, recordings, warm):
    directory = ModelDirectory.read(model_dir)
    pipeline = SlowStarter.of(directory)
    vars(pipeline)["start_up"] = START_UP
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


def test_paired_frames_change_the_costs_and_not_the_words(model_dir):
    plain = Pipeline.of(ModelDirectory.read(model_dir))
    paired = replace(plain, options=replace(plain.options, pair_frames=True))
    inputs = plain.frames([Audio(np.float32(32768 * QUERY.samples), 16000)])
    exact, rough = (
        each.run(inputs, (), Output.BEST_PATH)[0].decoded.lattice.best_path(plain.options)
        for each in (plain, paired)
    )
    assert rough.words.tolist() == exact.words.tolist() and rough.cost > exact.cost + 0.1
