"""What a batch charges to each system."""
# ruff: noqa: F811 (fixtures are imported)

import pytest

from ivadapt.io.audio.sources import AudioSource
from ivadapt.parallel.workers import Workers
from ivadapt.recognizer.batch import Batch, Item, recognize_batch
from ivadapt.recognizer.engine import Engine
from ivadapt.recognizer.model_dir import ModelDirectory
from support.an4_system import model_dir, recordings  # noqa: F401

START_UP = 1e6


class SlowStarter(Engine):
    """Claims a huge cost for its first utterance, as one that must load its kernels does."""

    started = False

    def hear(self, utterances):
        heard = super().hear(utterances)
        heard[0].cpu_seconds += 0 if self.started else START_UP
        self.started = True
        return heard


@pytest.mark.parametrize("warm", [True, False])
def test_a_warm_batch_leaves_out_the_start_up(model_dir, recordings, warm):
    engine = SlowStarter(ModelDirectory.read(model_dir))
    batch = Batch([Item(key, AudioSource(str(path))) for key, path in recordings.items()][:2])
    with Workers(1) as workers:
        results = list(recognize_batch(engine, [engine.system("si")], batch, workers, warm=warm))
    assert [result.outcomes[0].cpu_seconds >= START_UP for result in results] == [not warm, False]
