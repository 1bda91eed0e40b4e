"""Cluster and speaker models on Kaldi's AN4 system, against dense arithmetic."""

from dataclasses import dataclass
from pathlib import Path

import kaldiio
import numpy as np
import pytest
from scipy.optimize import minimize
from sklearn.decomposition import PCA
from sklearn.linear_model import orthogonal_mp

from ivadapt.acoustic.likelihoods import GmmScores
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.cluster.options import PUBLISHED_FORMS
from ivadapt.adapt.evidence import Evidence, EvidenceBuilder
from ivadapt.adapt.interpolation import shifted_means
from ivadapt.adapt.registry import build_adapter, find_method
from ivadapt.adapt.regression import refine_groups, split_repeatedly
from ivadapt.adapt.stats import SparseStats
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import read_bundle, write_bundle
from ivadapt.io.kaldi.kinds import INT_VECTOR, MATRIX
from ivadapt.io.kaldi.tables import read_table

PUBLISHED = ("--num-clusters", 8, "--relevance", 0, "--weight-relevance", 0, "--smooth=false")
FILES = {"cluster": "tuned", "eigenvoice": "speakers", "rsw": "speakers"}
FILES |= dict.fromkeys(PUBLISHED_FORMS, "published")
METHODS = [*FILES, "map", "map-weights", "mllr"]


@dataclass
class System:
    """Trained on nine of AN4's test speakers; `query` is an utterance of the tenth."""

    folder: Path
    tables: tuple
    model: AcousticModel
    speakers: dict
    query: Evidence
    clusters: list

    def adapter(self, name, file=None, **settings):
        file = file or FILES.get(name)
        options = find_method(name).settings(settings, name)
        return build_adapter(name, self.model, file and self.folder / file, options)

    def array(self, file, name):
        return read_bundle(self.folder / file).array(name).astype(float)

    def dense(self, evidence):
        """Counts [G], and sums [G, D] of frames, under the unadapted model."""
        posteriors = evidence.under(self.model.gmm)
        counts, sums = np.zeros(self.model.gmm.num_gaussians), np.zeros(self.model.gmm.means.shape)
        weights = posteriors.weights.astype(float)
        np.add.at(counts, posteriors.gaussians, weights)
        np.add.at(sums, posteriors.gaussians, weights[:, None] * evidence.feats[posteriors.frames])
        return counts, sums

    def map_means(self, evidence, relevance):
        counts, sums = self.dense(evidence)
        relevance = max(relevance, 1e-12)
        return (sums + relevance * self.model.gmm.means) / (counts[:, None] + relevance)

    def likelihood(self, adapter, params):
        scores = adapter.apply(np.asarray(params, "f4"), self.query.feats)
        return scores.of_pairs(self.query.frames, self.query.pdfs).sum(dtype=float)


@pytest.fixture(scope="module")
def an4(reference, cli, tmp_path_factory):
    folder, test = tmp_path_factory.mktemp("clusters"), reference / "an4/test"
    tables = (reference / "an4/tri2/final.mdl", f"ark:{test}/feats.ark", f"ark:{test}/ali.ark")
    model, alignments = AcousticModel.read(tables[0]), dict(read_table(tables[2], INT_VECTOR))
    by_speaker, builder = {}, EvidenceBuilder(model)
    for key, feats in read_table(tables[1], MATRIX):
        by_speaker.setdefault(key.split("-")[0], {})[key] = builder.build(feats, alignments[key])
    query = max(by_speaker.popitem()[1].values(), key=lambda each: each.count)
    lines = [f"{name} {' '.join(keys)}\n" for name, keys in by_speaker.items()]
    (folder / "spk2utt").write_text("".join(lines))
    inputs = ("--spk2utt", folder / "spk2utt", *tables)
    runs = [
        cli("build-cluster-dict", *PUBLISHED, *inputs, folder / "published"),
        cli("build-cluster-dict", *inputs, folder / "tuned"),
        cli("build-speaker-models", "--num-eigenvoices", 4, *inputs, folder / "speakers"),
    ]
    assert [run.exit_code for run in runs] == [0, 0, 0]
    speakers = {name: Evidence.pool(list(each.values())) for name, each in by_speaker.items()}
    clusters = [line.split()[1:] for line in runs[0].stdout.splitlines()]
    return System(folder, tables, model, speakers, query, clusters)


def test_quantisation_finds_planted_groups():
    rng = np.random.default_rng(0)
    truth = rng.permutation(np.repeat(np.arange(5), [3, 20, 7, 1, 9]))
    points = 10 * rng.normal(size=(5, 30))[truth] + rng.normal(size=(40, 30))
    leaves = split_repeatedly(points, np.ones(40), 5)[1]
    groups = refine_groups(points, np.ones(40), np.unique(leaves, return_inverse=True)[1])
    np.testing.assert_array_equal(groups == groups[:, None], truth == truth[:, None])


def test_published_cluster_models_are_the_means_of_their_frames(an4):
    assert len(an4.clusters) == 8
    assert sorted(name for names in an4.clusters for name in names) == sorted(an4.speakers)
    gmm, pooled = an4.model.gmm, Evidence.pool([an4.speakers[name] for name in an4.clusters[0]])
    found = gmm.means + an4.array("published", "shifts")[0]
    np.testing.assert_allclose(found, an4.map_means(pooled, 0), atol=1e-4)
    counts, weights = an4.dense(pooled)[0], an4.array("published", "weights")[0]
    totals = gmm.sum_by_pdf(counts)[gmm.pdf_of]
    expected = np.where(totals > 0, counts / np.maximum(totals, 1e-9), gmm.weights)
    np.testing.assert_allclose(weights, expected, atol=0.02)
    assert weights.min() > 0 and (counts == 0).any()


def test_cluster_omp_is_the_papers_algorithm(an4):
    gmm, deviations = an4.model.gmm, np.sqrt(an4.model.gmm.variances)
    models = gmm.means + an4.array("published", "shifts")
    atoms = (models / deviations).reshape(8, -1)
    target = an4.map_means(an4.query, 0) / deviations * (an4.dense(an4.query)[0] > 0)[:, None]
    y = orthogonal_mp(atoms.T / np.linalg.norm(atoms, axis=1), target.ravel(), n_nonzero_coefs=4)
    weights = np.where(y != 0, y - y[y != 0].min(), 0)
    weights /= weights.sum()
    means, mixed = np.tensordot(weights, models, 1), weights @ an4.array("published", "weights")
    for name, expected in {
        "cluster-omp": (means, mixed),
        "cluster-omp-means": (means, gmm.weights),
        "cluster-omp-weights": (gmm.means, mixed),
    }.items():
        adapter = an4.adapter(name)
        params = adapter.estimate(an4.query).params
        np.testing.assert_allclose(params[2, 1:], y, atol=1e-3)
        adapted = adapter.apply(params, an4.query.feats).gmm
        np.testing.assert_allclose(adapted.means, expected[0], atol=1e-3)
        np.testing.assert_allclose(adapted.weights, expected[1], atol=1e-4)


@pytest.mark.parametrize("name", ["cat", "cluster-omp-ml", "cluster-ml-ml", "eigenvoice", "rsw"])
def test_ml_weights_match_a_numerical_optimum(an4, name):
    adapter = an4.adapter(name, **{"num-iters": 100})
    params = adapter.estimate(an4.query).params
    free = params != 0
    if params.ndim == 2:
        free[1:] = False
    elif name == "eigenvoice":
        free[0] = False

    def loss(weights):
        trial = params.copy()
        trial[free] = weights
        return -an4.likelihood(adapter, trial)

    options = {"finite_diff_rel_step": 0.01, "gtol": 0.5}
    best = minimize(loss, params[free].astype(float), jac="3-point", options=options)
    assert loss(params[free]) - best.fun < 0.1
    np.testing.assert_allclose(params[free], best.x, atol=0.01)
    once = an4.adapter(name, **{"num-iters": 1}).estimate(an4.query).params
    assert an4.likelihood(adapter, once) < -loss(params[free])


def test_shrunk_weights_maximise_the_posterior(an4):
    gmm, shifts = an4.model.gmm, an4.array("tuned", "shifts")
    stats = SparseStats.of(an4.query, gmm)
    shifts, heard = shifts[:, stats.gaussians], stats.sums / stats.counts[:, None]
    precisions = stats.counts[:, None] / gmm.variances[stats.gaussians]

    def misfit(weights):
        return 0.5 * (precisions * (heard - np.tensordot(weights, shifts, 1)) ** 2).sum()

    best = minimize(lambda w: misfit(w) + 0.5 * 50 * 9 * w @ w, np.zeros(9)).x
    estimate = an4.adapter("cluster", shrinkage=50).estimate(an4.query)
    np.testing.assert_allclose(estimate.params[0], [1 - best.sum(), *best], atol=1e-4)
    assert estimate.gain == pytest.approx(misfit(np.zeros(9)) - misfit(best), rel=1e-3)


def test_the_likeliest_models_are_selected(an4):
    adapter = an4.adapter("cluster-best")
    alone = [np.tile(row, (3, 1)) for row in np.eye(9)[1:]]
    best = alone[np.argmax([an4.likelihood(adapter, params) for params in alone])]
    np.testing.assert_array_equal(adapter.estimate(an4.query).params[:2], best[:2])
    own = an4.adapter("rsw", **{"num-atoms": 1}).estimate(list(an4.speakers.values())[3])
    assert np.flatnonzero(own.params).tolist() == [1 + 3]


def test_eigenvoices_are_principal_components(an4):
    gmm, deviations = an4.model.gmm, np.sqrt(an4.model.gmm.variances)
    shifts = [(an4.map_means(each, 10) - gmm.means) / deviations for each in an4.speakers.values()]
    pca = PCA(4, svd_solver="full").fit(np.reshape(shifts, (9, -1)))
    mean, *voices = (an4.array("speakers", "voices") / deviations).reshape(5, -1)
    np.testing.assert_allclose(mean, pca.mean_, atol=1e-5)
    lengths = np.sqrt(pca.explained_variance_ * 8 / 9)
    np.testing.assert_allclose(np.abs(voices @ pca.components_.T), np.diag(lengths), atol=1e-2)


@pytest.mark.parametrize("selection", ["all", "omp", "lasso", "likelihood"])
@pytest.mark.parametrize("weighting", ["approximate", "ml", "shrunk"])
@pytest.mark.parametrize("most", [1, 3, 50])
def test_every_combination_gives_a_proper_model(an4, selection, weighting, most):
    settings = {"selection": selection, "weighting": weighting, "num-atoms": most}
    adapter = an4.adapter("cluster", interpolate="both", **settings)
    params = adapter.estimate(an4.query).params
    adapter.check_params(params, "params")
    assert 1 <= np.count_nonzero(params[0, 1:]) <= (9 if selection == "all" else most)
    adapted = adapter.apply(params, an4.query.feats).gmm
    np.testing.assert_allclose(adapted.sum_by_pdf(adapted.weights), 1, atol=1e-4)
    if weighting == "approximate":
        assert params[0].sum() == pytest.approx(1)


@pytest.mark.parametrize("name", METHODS)
def test_short_evidence_keeps_the_unadapted_model(an4, name):
    query = an4.query
    short = Evidence(query.feats, query.frames[:3], query.pdfs[:3], query.weights[:3])
    unadapted = GmmScores(an4.model.gmm, query.feats).of_frames(0, 20)
    for least, evidence in [(10, short), (0, Evidence.without_states(query.feats))]:
        adapter = an4.adapter(name, **{"min-count": least})
        params, _, fell_back = adapter.estimate(evidence)
        assert fell_back
        scores = adapter.apply(params, query.feats).of_frames(0, 20)
        np.testing.assert_allclose(scores, unadapted, rtol=1e-5)
    assert np.isfinite(adapter.estimate(short).params).all()


@pytest.mark.parametrize("name", METHODS)
def test_the_hint_and_a_second_cycle(an4, name):
    adapter, query = an4.adapter(name), an4.query
    params = adapter.estimate(query).params
    whole, hinted = (adapter.apply(params, query.feats, pdfs) for pdfs in (None, query.pdfs))
    pairs = query.frames, query.pdfs
    np.testing.assert_allclose(hinted.of_pairs(*pairs), whole.of_pairs(*pairs), rtol=1e-5)
    adapter.check_params(adapter.estimate(query, params).params, "params")


def test_shifting_reaches_the_listed_rows_only():
    rng = np.random.default_rng(0)
    means, shifts, weights = rng.normal(size=(3000, 5)), rng.normal(size=(3, 3000, 5)), [2, 0, -1]
    for rows in ([], [0], [2999], [0, 1, 5, 7, 8], range(100, 2900)):
        rows, expected = np.array(rows, int), means.copy()
        expected[rows] += np.tensordot(weights, shifts, 1)[rows]
        found = shifted_means(means, shifts, np.array(weights), rows)
        np.testing.assert_allclose(found, expected, atol=1e-5)
    with pytest.raises(ValueError, match="out of range"):
        shifted_means(means, shifts, np.array(weights), np.array([3000]))


@pytest.mark.parametrize("name", ["map-weights", "mllr", "cluster", "cluster-omp", "rsw"])
def test_pooled_parameters_go_from_adapt_to_rescore(an4, cli, reference, tmp_path, name):
    keys = [key for key, _ in read_table(an4.tables[2], INT_VECTOR)]
    (tmp_path / "utt2spk").write_text("".join(f"{key} {key.split('-')[0]}\n" for key in keys))
    method = ("--method", name, *(("--adapter", an4.folder / FILES[name]) if name in FILES else ()))
    params = f"ark:{tmp_path}/params.ark"
    assert not cli(
        "adapt", *method, "--spk2utt", an4.folder / "spk2utt", *an4.tables, params
    ).exit_code
    assert [key for key, _ in kaldiio.load_ark(f"{tmp_path}/params.ark")] == list(an4.speakers)
    result = cli(
        "rescore", *method, "--params", params, "--utt2spk", tmp_path / "utt2spk",
        "--acoustic-scale", 0.05, "--words", reference / "an4/lang/words.txt", an4.tables[0],
        f"ark:{reference}/an4/test/lat.1.gz", an4.tables[1], "-",
    )  # fmt: skip
    assert result.exit_code == 0
    same = set(map(str.strip, result.stdout.splitlines())) & set(
        map(str.strip, (reference / "an4/test/hyp.txt").read_text().splitlines())
    )
    assert len(same) > 110


def test_one_speaker_is_fewer_than_the_clusters(an4, cli, tmp_path):
    (tmp_path / "spk2utt").write_text((an4.folder / "spk2utt").read_text().splitlines()[0])
    inputs = ("--spk2utt", tmp_path / "spk2utt", *an4.tables)
    result = cli("build-cluster-dict", *PUBLISHED, *inputs, tmp_path / "one")
    assert result.stdout == f"1 {next(iter(an4.speakers))}\n"
    assert "only 1 clusters, not 8" in result.stderr
    params = an4.adapter("cluster-omp", tmp_path / "one").estimate(an4.query).params
    np.testing.assert_array_equal(params[:2], [[0, 1], [0, 1]])
    assert cli("build-speaker-models", *inputs, tmp_path / "voices").exit_code == 0
    assert an4.adapter("eigenvoice", tmp_path / "voices").estimate(an4.query).fell_back


def test_the_dictionary_is_the_same_for_any_number_of_jobs(an4, cli, tmp_path):
    inputs = ("--spk2utt", an4.folder / "spk2utt", *an4.tables)
    assert cli("build-cluster-dict", "--nj", 2, *inputs, tmp_path / "again").exit_code == 0
    assert (tmp_path / "again").read_bytes() == (an4.folder / "tuned").read_bytes()


def test_missing_inputs_are_named(an4, cli, tmp_path):
    for flags, message in [((), "--spk2utt"), (("--mono-model", an4.tables[0]), "--mono-ali")]:
        result = cli("build-cluster-dict", *flags, *an4.tables, tmp_path / "out")
        assert result.exit_code and message in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "array", "change"),
    [
        ("cluster", "weights", np.negative),
        ("cluster", "sizes", np.zeros_like),
        ("cluster", "gram", lambda gram: gram[1:]),
        ("rsw", "gaussians", lambda rows: rows + 10**6),
        ("rsw", "offsets", np.flip),
        ("eigenvoice", "voices", lambda voices: voices[:0]),
    ],
)
def test_damaged_files_are_refused(an4, tmp_path, name, array, change):
    bundle = read_bundle(an4.folder / FILES[name])
    arrays = {key: bundle.array(key) for key in bundle.keys()}  # noqa: SIM118
    arrays[array] = change(arrays[array])
    write_bundle(tmp_path / "bad", bundle.kind, bundle.version, bundle.fingerprint, arrays)
    with pytest.raises(IvadaptError, match="bad: "):
        an4.adapter(name, tmp_path / "bad")


def test_the_plot(an4, cli, tmp_path):
    params, plot = f"ark:{tmp_path}/params.ark", tmp_path / "plot.svg"
    method = ("--method", "cluster-omp-ml1", "--adapter", an4.folder / "published")
    assert cli("adapt", *method, *an4.tables, params).exit_code == 0
    assert cli("plot-cluster-weights", params, plot).exit_code == 0
    assert plot.read_text().count("<use ") >= 2 * 4 * 130
    assert "cluster-omp-ml" in cli("plot-cluster-weights", an4.tables[1], plot).stderr
