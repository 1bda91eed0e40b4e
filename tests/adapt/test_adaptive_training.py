"""VTLN, basis fMLLR and the iVector extractor, on speech with a planted fault."""

import kaldiio
import numpy as np
import pytest
import soundfile
import soxr

from ivadapt import Recognizer
from ivadapt.acoustic.model import AcousticModel
from ivadapt.io.audio.sources import load_audio
from ivadapt.io.data.directory import DataDir
from support.commands import first_entries, keyed, refused, saved, succeed
from support.tiny_system import SILENCE

SYSTEMS = """
systems:
  vtln: &vtln {method: vtln, adapter: vtln.ark}
  best: [*vtln, {method: basis-fmllr, adapter: chained.ark, evidence: lattice, search: rescore}]
  ivector: &ivector {method: ivector, adapter: ivector.ark, search: rescore}
  restarted: [{<<: *vtln, search: rescore, back-off: 1}, {<<: *ivector, restart: true}]
  all-back: {<<: *ivector, back-off: 1}
"""


def commands(system, folder):
    at, warped = system.folder, folder / "warped"
    tables = [system.model, system.feats, system.ali]
    normalized = [warped / "final.mdl", f"ark:{warped}/feats.ark", f"ark:{warped}/ali.ark"]
    return {
        "vtln.ark": [
            "train-vtln",
            "--normalized",
            warped,
            at / "data",
            at / "train-tri",
            system.ali,
        ],
        "chained.ark": ["train-fmllr-bases", "--num-bases=20", *normalized],
        "fmllr.ark": ["train-fmllr-bases", "--num-bases=20", *tables],
        "ivector.ark": ["train-ivector-extractor", "--num-bases=4", *tables],
    }


def train_all(system, folder, *flags):
    for name, (command, *words) in commands(system, folder).items():
        succeed(command, "--silence-phones", SILENCE, *flags, *words, folder / name)


@pytest.fixture(scope="module")
def trained(tiny, tmp_path_factory):
    folder = tmp_path_factory.mktemp("adaptive")
    train_all(tiny, folder)
    (folder / "systems.yaml").write_text(SYSTEMS)
    flags = ["--config", folder / "systems.yaml", "--adapters", folder]
    succeed(
        "make-model", *flags, tiny.folder / "train-tri", tiny.folder / "graph", folder / "model"
    )
    return folder


@pytest.fixture(scope="module")
def speech(tiny):
    sources = list(DataDir.read(tiny.folder / "data").sources().values())
    return [load_audio(source) for source in sources[::4]]


def chosen_warps(trained, folder, speech, speed):
    """Playing speech faster raises every formant by that factor."""
    folder.mkdir()
    for number, audio in enumerate(speech):
        samples = soxr.resample(audio.samples / 32768, audio.rate * speed, audio.rate)
        soundfile.write(folder / f"{number}.wav", samples, audio.rate, "FLOAT")
    (folder / "wav.scp").write_text("".join(f"{n} {folder}/{n}.wav\n" for n in range(len(speech))))
    flags = ["--system", "vtln", "--keep-params", "vtln"]
    succeed("run-systems", *flags, trained / "model", folder, folder / "hyp")
    return np.array([w.item() for _, w in kaldiio.load_ark(str(folder / "hyp/vtln.params.ark"))])


def test_the_warp_follows_a_planted_change_of_formants(trained, speech, tmp_path):
    slow, fast = (chosen_warps(trained, tmp_path / str(s), speech, s) for s in (0.92, 1.08))
    assert np.median(fast / slow) == pytest.approx(0.92 / 1.08, abs=0.06)


def test_basis_fmllr_undoes_much_of_a_planted_transform(tiny, trained, tmp_path):
    clean = first_entries(tiny.folder / "feats.ark", 12)
    basis = dict(kaldiio.load_ark(str(trained / "fmllr.ark")))["bases"][: (dim := 39)]
    planted = np.eye(dim, dim + 1) + 2 * basis
    moved = {key: np.float32(x @ planted[:, :-1].T + planted[:, -1]) for key, x in clean.items()}
    flags = [
        "--method=basis-fmllr",
        "--adapter",
        trained / "fmllr.ark",
        "--silence-phones",
        SILENCE,
    ]
    restored = []
    for name, feats in (("clean", clean), ("moved", moved)):
        table, out = saved(tmp_path / name, feats), tmp_path / f"{name}.params"
        succeed("adapt", *flags, tiny.model, table, tiny.ali, f"ark:{out}")
        restored.append([feats[k] @ w[:, :-1].T + w[:, -1] for k, w in kaldiio.load_ark(str(out))])
    before = np.linalg.norm(np.vstack(list(clean.values())) - np.vstack(list(moved.values())))
    assert np.linalg.norm(np.vstack(restored[0]) - np.vstack(restored[1])) < 0.75 * before


def test_a_canonical_model_keeps_the_tree_and_transitions(tiny, trained):
    model, canonical = map(AcousticModel.read, (tiny.model, trained / "warped/final.mdl"))
    np.testing.assert_array_equal(canonical.transitions.pdfs, model.transitions.pdfs)
    assert model.gmm.num_pdfs < canonical.gmm.num_gaussians < model.gmm.num_gaussians


def test_any_number_of_jobs_trains_the_same_bytes(tiny, trained, tmp_path):
    train_all(tiny, tmp_path, "--nj=2")
    for name in commands(tiny, tmp_path):
        assert (tmp_path / name).read_bytes() == (trained / name).read_bytes(), name


def test_best_is_the_default_and_ignores_the_rest_of_the_batch(tiny, trained, speech):
    data, model = tiny.folder / "data", trained / "model"
    batch = succeed("transcribe", "--model", model, "--adapt=best", "--nj=2", "--data", data)
    recognizer = Recognizer(model)
    alone = [recognizer.transcribe(audio.samples / 32768, audio.rate) for audio in speech]
    assert [one.text for one in alone] == list(keyed(batch.stdout).values())[::4]


def test_a_whole_back_off_undoes_a_step_and_a_restart_forgets_it(trained, speech):
    def confidences(system):
        recognizer = Recognizer(trained / "model")
        heard = [recognizer.transcribe(a.samples / 32768, 19000, adapt=system) for a in speech[:6]]
        return [word.confidence for transcript in heard for word in transcript.words]

    assert confidences("all-back") == pytest.approx(confidences("si"), abs=1e-3)
    assert confidences("restarted") == pytest.approx(confidences("ivector"), abs=1e-3)
    assert confidences("ivector") != pytest.approx(confidences("si"), abs=1e-3)


@pytest.mark.parametrize("system", ["best", "ivector"])
def test_a_click_is_too_little_to_adapt_to_but_no_fault(trained, speech, system):
    click = speech[0].samples[:1600] / 32768
    assert len(Recognizer(trained / "model").transcribe(click, 16000, adapt=system).words) <= 1


def test_the_second_link_of_a_chain_is_refused_by_itself(cli, tiny, trained, tmp_path):
    flags = ["--method=basis-fmllr", "--adapter", trained / "chained.ark"]
    result = cli("adapt", *flags, tiny.model, tiny.feats, tiny.ali, f"ark:{tmp_path}/out")
    refused(result, "chained.ark", "fingerprint")
