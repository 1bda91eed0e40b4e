"""Cluster and speaker models on the tiny system, against dense arithmetic."""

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
    """Trained on nine of the test speakers; `query` is an utterance of the tenth."""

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
def system(tiny, cli, tmp_path_factory):
    folder, test = tmp_path_factory.mktemp("clusters"), tiny.test
    tables = (tiny.model, f"ark:{test}/feats.ark", f"ark:{test}/ali.ark")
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


def test_published_cluster_models_are_the_means_of_their_frames(system):
    assert len(system.clusters) == 8
    assert sorted(name for names in system.clusters for name in names) == sorted(system.speakers)
    gmm, pooled = (
        system.model.gmm,
        Evidence.pool([system.speakers[name] for name in system.clusters[0]]),
    )
    found = gmm.means + system.array("published", "shifts")[0]
    np.testing.assert_allclose(found, system.map_means(pooled, 0), atol=1e-4)
    counts, weights = system.dense(pooled)[0], system.array("published", "weights")[0]
    totals = gmm.sum_by_pdf(counts)[gmm.pdf_of]
    expected = np.where(totals > 0, counts / np.maximum(totals, 1e-9), gmm.weights)
    np.testing.assert_allclose(weights, expected, atol=0.02)
    assert weights.min() > 0 and (counts == 0).any()


def test_cluster_omp_is_the_papers_algorithm(system):
    gmm, deviations = system.model.gmm, np.sqrt(system.model.gmm.variances)
    models = gmm.means + system.array("published", "shifts")
    atoms = (models / deviations).reshape(8, -1)
    target = (
        system.map_means(system.query, 0)
        / deviations
        * (system.dense(system.query)[0] > 0)[:, None]
    )
    y = orthogonal_mp(atoms.T / np.linalg.norm(atoms, axis=1), target.ravel(), n_nonzero_coefs=4)
    weights = np.where(y != 0, y - y[y != 0].min(), 0)
    weights /= weights.sum()
    means, mixed = np.tensordot(weights, models, 1), weights @ system.array("published", "weights")
    for name, expected in {
        "cluster-omp": (means, mixed),
        "cluster-omp-means": (means, gmm.weights),
        "cluster-omp-weights": (gmm.means, mixed),
    }.items():
        adapter = system.adapter(name)
        params = adapter.estimate(system.query).params
        np.testing.assert_allclose(params[2, 1:], y, atol=1e-3)
        adapted = adapter.apply(params, system.query.feats).gmm
        np.testing.assert_allclose(adapted.means, expected[0], atol=1e-3)
        np.testing.assert_allclose(adapted.weights, expected[1], atol=1e-4)


@pytest.mark.parametrize("name", ["cat", "cluster-omp-ml", "cluster-ml-ml", "eigenvoice", "rsw"])
def test_ml_weights_match_a_numerical_optimum(system, name):
    adapter = system.adapter(name, **{"num-iters": 100})
    params = adapter.estimate(system.query).params
    free = params != 0
    if params.ndim == 2:
        free[1:] = False
    elif name == "eigenvoice":
        free[0] = False

    def loss(weights):
        trial = params.copy()
        trial[free] = weights
        return -system.likelihood(adapter, trial)

    options = {"finite_diff_rel_step": 0.01, "gtol": 0.5}
    best = minimize(loss, params[free].astype(float), jac="3-point", options=options)
    assert loss(params[free]) - best.fun < 0.1
    np.testing.assert_allclose(params[free], best.x, atol=0.01)
    once = system.adapter(name, **{"num-iters": 1}).estimate(system.query).params
    assert system.likelihood(adapter, once) < -loss(params[free])


def test_shrunk_weights_maximise_the_posterior(system):
    gmm, shifts = system.model.gmm, system.array("tuned", "shifts")
    stats = SparseStats.of(system.query, gmm)
    shifts, heard = shifts[:, stats.gaussians], stats.sums / stats.counts[:, None]
    precisions = stats.counts[:, None] / gmm.variances[stats.gaussians]

    def misfit(weights):
        return 0.5 * (precisions * (heard - np.tensordot(weights, shifts, 1)) ** 2).sum()

    best = minimize(lambda w: misfit(w) + 0.5 * 50 * 9 * w @ w, np.zeros(9)).x
    estimate = system.adapter("cluster", shrinkage=50).estimate(system.query)
    np.testing.assert_allclose(estimate.params[0], [1 - best.sum(), *best], atol=1e-4)
    assert estimate.gain == pytest.approx(misfit(np.zeros(9)) - misfit(best), rel=1e-3)


def test_the_likeliest_models_are_selected(system):
    adapter = system.adapter("cluster-best")
    alone = [np.tile(row, (3, 1)) for row in np.eye(9)[1:]]
    best = alone[np.argmax([system.likelihood(adapter, params) for params in alone])]
    np.testing.assert_array_equal(adapter.estimate(system.query).params[:2], best[:2])
    own = system.adapter("rsw", **{"num-atoms": 1}).estimate(list(system.speakers.values())[3])
    assert np.flatnonzero(own.params).tolist() == [1 + 3]


def test_eigenvoices_are_principal_components(system):
    gmm, deviations = system.model.gmm, np.sqrt(system.model.gmm.variances)
    shifts = [
        (system.map_means(each, 10) - gmm.means) / deviations for each in system.speakers.values()
    ]
    pca = PCA(4, svd_solver="full").fit(np.reshape(shifts, (9, -1)))
    mean, *voices = (system.array("speakers", "voices") / deviations).reshape(5, -1)
    np.testing.assert_allclose(mean, pca.mean_, atol=1e-5)
    lengths = np.sqrt(pca.explained_variance_ * 8 / 9)
    np.testing.assert_allclose(np.abs(voices @ pca.components_.T), np.diag(lengths), atol=1e-2)


@pytest.mark.parametrize("selection", ["all", "omp", "lasso", "likelihood"])
@pytest.mark.parametrize("weighting", ["approximate", "ml", "shrunk"])
@pytest.mark.parametrize("most", [1, 3, 50])
def test_every_combination_gives_a_proper_model(system, selection, weighting, most):
    settings = {"selection": selection, "weighting": weighting, "num-atoms": most}
    adapter = system.adapter("cluster", interpolate="both", **settings)
    params = adapter.estimate(system.query).params
    adapter.check_params(params, "params")
    assert 1 <= np.count_nonzero(params[0, 1:]) <= (9 if selection == "all" else most)
    adapted = adapter.apply(params, system.query.feats).gmm
    np.testing.assert_allclose(adapted.sum_by_pdf(adapted.weights), 1, atol=1e-4)
    if weighting == "approximate":
        assert params[0].sum() == pytest.approx(1)


@pytest.mark.parametrize("name", METHODS)
def test_short_evidence_keeps_the_unadapted_model(system, name):
    query = system.query
    short = Evidence(query.feats, query.frames[:3], query.pdfs[:3], query.weights[:3])
    unadapted = GmmScores(system.model.gmm, query.feats).of_frames(0, 20)
    for least, evidence in [(10, short), (0, Evidence.without_states(query.feats))]:
        adapter = system.adapter(name, **{"min-count": least})
        params, _, fell_back = adapter.estimate(evidence)
        assert fell_back
        scores = adapter.apply(params, query.feats).of_frames(0, 20)
        np.testing.assert_allclose(scores, unadapted, rtol=1e-5)
    assert np.isfinite(adapter.estimate(short).params).all()


@pytest.mark.parametrize("name", METHODS)
def test_the_hint_and_a_second_cycle(system, name):
    adapter, query = system.adapter(name), system.query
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
def test_pooled_parameters_go_from_adapt_to_rescore(system, cli, tiny, tmp_path, name):
    keys = [key for key, _ in read_table(system.tables[2], INT_VECTOR)]
    (tmp_path / "utt2spk").write_text("".join(f"{key} {key.split('-')[0]}\n" for key in keys))
    method = (
        "--method",
        name,
        *(("--adapter", system.folder / FILES[name]) if name in FILES else ()),
    )
    params = f"ark:{tmp_path}/params.ark"
    assert not cli(
        "adapt", *method, "--spk2utt", system.folder / "spk2utt", *system.tables, params
    ).exit_code
    assert [key for key, _ in kaldiio.load_ark(f"{tmp_path}/params.ark")] == list(system.speakers)
    result = cli(
        "rescore", *method, "--params", params, "--utt2spk", tmp_path / "utt2spk",
        "--acoustic-scale", 0.05, "--words", tiny.folder / "lang/words.txt", system.tables[0],
        f"ark:{tiny.test}/lat.ark", system.tables[1], "-",
    )  # fmt: skip
    assert result.exit_code == 0
    same = set(map(str.strip, result.stdout.splitlines())) & set(
        map(str.strip, (tiny.test / "hyp.txt").read_text().splitlines())
    )
    assert len(same) > 34


def test_one_speaker_is_fewer_than_the_clusters(system, cli, tmp_path):
    (tmp_path / "spk2utt").write_text((system.folder / "spk2utt").read_text().splitlines()[0])
    inputs = ("--spk2utt", tmp_path / "spk2utt", *system.tables)
    result = cli("build-cluster-dict", *PUBLISHED, *inputs, tmp_path / "one")
    assert result.stdout == f"1 {next(iter(system.speakers))}\n"
    assert "only 1 clusters, not 8" in result.stderr
    params = system.adapter("cluster-omp", tmp_path / "one").estimate(system.query).params
    np.testing.assert_array_equal(params[:2], [[0, 1], [0, 1]])
    assert cli("build-speaker-models", *inputs, tmp_path / "voices").exit_code == 0
    assert system.adapter("eigenvoice", tmp_path / "voices").estimate(system.query).fell_back


def test_the_dictionary_is_the_same_for_any_number_of_jobs(system, cli, tmp_path):
    inputs = ("--spk2utt", system.folder / "spk2utt", *system.tables)
    assert cli("build-cluster-dict", "--nj", 2, *inputs, tmp_path / "again").exit_code == 0
    assert (tmp_path / "again").read_bytes() == (system.folder / "tuned").read_bytes()


def test_missing_inputs_are_named(system, cli, tmp_path):
    for flags, message in [((), "--spk2utt"), (("--mono-model", system.tables[0]), "--mono-ali")]:
        result = cli("build-cluster-dict", *flags, *system.tables, tmp_path / "out")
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
def test_damaged_files_are_refused(system, tmp_path, name, array, change):
    bundle = read_bundle(system.folder / FILES[name])
    arrays = {key: bundle.array(key) for key in bundle.keys()}  # noqa: SIM118
    arrays[array] = change(arrays[array])
    write_bundle(tmp_path / "bad", bundle.kind, bundle.version, bundle.fingerprint, arrays)
    with pytest.raises(IvadaptError, match="bad: "):
        system.adapter(name, tmp_path / "bad")


def test_the_plot(system, cli, tmp_path):
    params, plot = f"ark:{tmp_path}/params.ark", tmp_path / "plot.svg"
    method = ("--method", "cluster-omp-ml1", "--adapter", system.folder / "published")
    assert cli("adapt", *method, *system.tables, params).exit_code == 0
    assert cli("plot-cluster-weights", params, plot).exit_code == 0
    assert plot.read_text().count("<use ") >= 2 * 4 * 40
    assert "cluster-omp-ml" in cli("plot-cluster-weights", system.tables[1], plot).stderr


def test_smoothed_speakers_move_the_gaussians_that_they_never_visited(system, cli, tmp_path):
    inputs = ("--spk2utt", system.folder / "spk2utt", *system.tables)
    assert not cli("build-speaker-models", "--smooth", *inputs, tmp_path / "smooth").exit_code
    one_speaker = np.eye(1 + len(system.speakers), dtype="f4")[1]
    plain, smooth = (
        system.adapter("rsw", file).mixtures(one_speaker).means - system.model.gmm.means
        for file in ("speakers", tmp_path / "smooth")
    )
    unvisited = system.dense(next(iter(system.speakers.values())))[0] == 0
    assert np.abs(plain[unvisited]).max() < 1e-4 < np.abs(smooth[unvisited]).mean()
    assert np.corrcoef(plain[~unvisited].ravel(), smooth[~unvisited].ravel())[0, 1] > 0.5


@pytest.mark.parametrize("name", ["eigenvoice", "rsw"])
def test_a_prior_draws_the_weights_to_none(system, name):
    adapters = (system.adapter(name, **{"weight-prior": prior}) for prior in (1, 1e3, 1e9))
    sizes = [np.linalg.norm(adapter.estimate(system.query).params[1:]) for adapter in adapters]
    assert sizes[0] > sizes[1] > 1e-3 > sizes[2]
