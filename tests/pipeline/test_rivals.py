"""A step with rivals, on a lattice whose right word only wins under its own estimate."""

from dataclasses import replace

import numpy as np
import pytest

from ivadapt.acoustic.likelihoods import GmmScores
from ivadapt.adapt.adapter import Estimate, FeatureAdapter
from ivadapt.errors import IvadaptError
from ivadapt.io.kaldi.lattice import Lattice
from ivadapt.model.directory import ModelDirectory
from ivadapt.model.systems import Pass, StepOptions
from ivadapt.pipeline.passes import Output, Utterance
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.search.decoder import Decoded
from ivadapt.search.lattice import SortedLattice

RIGHT, WRONG = 1, 2


class Offset(FeatureAdapter):
    """Takes off the frames' mean distance from their states."""

    neutral = np.zeros(1, "f4")

    def estimate(self, evidence, start=None):
        means = self.model.gmm.means[self.model.gmm.offsets[evidence.pdfs]]
        return Estimate((evidence.feats[evidence.frames] - means).mean(axis=0).astype("f4"))

    def transform(self, params, feats):
        return feats - params, 0.0


@pytest.fixture(scope="module")
def case(model_dir):
    """The right word's two states, moved by a channel to the middle of the wrong word's."""
    pipeline = Pipeline.of(ModelDirectory.read(model_dir), timed=False)
    gmm, pdfs = pipeline.model.gmm, pipeline.model.transitions.pdfs
    ids = np.unique(pdfs[1:], return_index=True)[1][-4:] + 1
    means = np.zeros_like(gmm.means)
    for pdf, mean in zip(pdfs[ids], [-1, 1, 3.2, 4.8], strict=True):
        means[gmm.pdf_of == pdf] = mean
    model = replace(pipeline.model, gmm=replace(gmm, means=means, variances=np.ones_like(means)))
    feats = np.float32([[3], [5]]) + np.zeros(gmm.dim, "f4")
    finals = np.float32([[np.inf] * 2] * 3 + [[0, 0]])
    labels = np.int32([[0, 0, 1, 2], [1, 2, 3, 3], ids[[0, 2, 1, 3]], [RIGHT, WRONG, 0, 0]])
    lattice = SortedLattice.sort(Lattice(0, finals, *labels, *np.zeros((2, 4), "f4")), pdfs)
    decoded = Decoded(lattice.rescored(GmmScores(model.gmm, feats)), True)
    options = replace(pipeline.options, lattice_beam=1000, mbr=False)
    return replace(pipeline, model=model, options=options), pipeline.searched(
        Utterance(feats), decoded
    )


@pytest.mark.parametrize(("rivals", "word", "offset"), [(0, WRONG, 0), (1, RIGHT, 4)])
def test_a_rival_is_judged_under_its_own_estimate(case, rivals, word, offset):
    pipeline, start = case
    step = Pass(StepOptions(search="rescore", rivals=rivals), Offset(pipeline.model, None))
    [adapted] = pipeline.adapt([start], pipeline.plan([step], Output.LATTICE))
    assert adapted.decoded.lattice.best_path(pipeline.options).words.tolist() == [word]
    assert set(adapted.decoded.lattice.arcs.words) == {0, RIGHT, WRONG}
    [found] = adapted.steps
    np.testing.assert_allclose(found.params, offset, atol=1e-5)
    np.testing.assert_array_equal(step.adapter.estimate(found.evidence).params, found.params)


@pytest.mark.parametrize("change", [{"search": "decode"}, {"unit": "speaker"}, {"cycles": 2}])
def test_rivals_need_one_rescoring_of_one_utterance(change):
    with pytest.raises(IvadaptError, match="rivals needs"):
        StepOptions(**{"search": "rescore", "rivals": 2} | change)
