"""What a batch charges to each system."""

import pytest

from ivadapt.io.audio.sources import AudioSource
from ivadapt.parallel.workers import Workers
from ivadapt.recognizer.batch import Batch, Item, recognize_batch
from ivadapt.recognizer.model_dir import ModelDirectory
from ivadapt.recognizer.pipeline import Pipeline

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
