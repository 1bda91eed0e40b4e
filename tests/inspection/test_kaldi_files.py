"""`inspect` on what Kaldi wrote, against kaldiio, OpenFst, Kaldi's own outputs and brute force."""
# ruff: noqa: F811 (fixtures are imported)

from fnmatch import fnmatch

import kaldifst
import numpy as np
import pytest
import soundfile

from ivadapt.inspection.lattices import best_paths
from ivadapt.io.kaldi.lattice import Lattice
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.options import SearchOptions
from support.commands import first_entries, keyed, refused
from support.inspecting import column, inspect, rows  # noqa: F401

KEY = "fcaw-an407-fcaw-b"
KINDS = {
    "lexicon": ["lexicon.txt"],
    "FST": ["*.fst"],
    "symbol table": ["words.txt", "phones.txt"],
    "topology": ["topo"],
    "n-gram model": ["lm.arpa*"],
    "alignments": ["ali.*"],
    "labels": ["pdf.ark"],
    "posteriors": ["post.ark"],
    "lattices": ["lat.*"],
    "log-likelihoods": ["loglikes.ark"],
    "affine transforms": ["fmllr.ark"],
    "CMVN statistics": ["cmvn.ark"],
    "features": ["*.ark", "mfcc.txt"],
    "transcripts": ["text", "hyp*"],
    "map": ["spk2utt", "utt2spk"],
    "error rates": ["wer"],
    "acoustic model": ["final.mdl*"],
    "tree": ["tree*"],
    "matrix": ["final.mat"],
    "empty file": ["*_opts"],
    "list of recordings": ["wav.scp"],
    "word list": ["oov.*", "wdisambig.txt", "wdisambig_words.int"],
    "phone list": ["*.txt", "*.int", "*.csl"],
}


def test_every_file_is_known(inspect, reference):
    paths = [path for path in reference.rglob("*") if path.is_file()]
    assert len(paths) > 80
    for path in paths:
        kind = next(k for k, names in KINDS.items() if any(fnmatch(path.name, n) for n in names))
        record = inspect("--limit", 1, path)
        assert (path, record["kind"]) == (path, kind)
        assert record["about"] and (record["facts"] or kind == "empty file")


def test_folders(inspect, reference):
    kinds = {"dict": "dictionary", "lang": "lang", "test": "data", "tri2": "experiment"}
    for name, kind in (kinds | {"tri2/graph": "graph"}).items():
        record = inspect(reference / "an4" / name)
        assert record["kind"] == f"{kind} directory" and not record["notes"]
        assert "unknown" not in column(record, "kind", "contents")
    facts = inspect(reference / "an4/test")["facts"]
    assert (facts["utterances"], facts["speakers"], facts["words"]) == (130, 10, 773)


def test_features_have_kaldiios_shapes_and_ranges(inspect, reference):
    feats = first_entries(reference / "features/mfcc.ark", 5)
    values, record = np.concatenate(list(feats.values())), inspect(reference / "features/mfcc.ark")
    assert column(record, "shape") == [f"{len(matrix)} x 13" for matrix in feats.values()]
    found = [record["facts"][name] for name in ("frames", "min", "max", "mean", "std")]
    expected = [len(values), values.min(), values.max(), values.mean(), values.std()]
    assert found == pytest.approx(expected, rel=1e-5)
    key = list(feats)[2]
    one = inspect("--key", key, reference / "features/mfcc.ark")
    assert column(one, "mean", "dimensions") == pytest.approx(feats[key].mean(axis=0), abs=1e-4)
    means = rows(inspect("--key", key, reference / "features/cmvn.ark"))[0]["means"]
    assert means == pytest.approx(feats[key].mean(axis=0), abs=0.006)


def test_sizes_of_models_trees_and_graphs(inspect, reference):
    folder = reference / "speechocean762"
    model, graph = (
        inspect(folder / "final.mdl")["facts"],
        inspect(folder / "graph/HCLG.fst")["facts"],
    )
    assert (model["pdfs"], model["Gaussians"], model["dimensions"]) == (944, 10021, 39)
    assert inspect(folder / "tree")["facts"]["pdfs"] == 944
    assert graph["states"] == kaldifst.StdFst.read(str(folder / "graph/HCLG.fst")).num_states


def test_an_alignment_spells_its_words_and_covers_its_frames(inspect, reference):
    record = inspect("--key", KEY, reference / "an4/test/ali.ark")
    assert record["facts"]["model used"].endswith("tri2/final.mdl")  # not tri1, which sorts first
    phones = [phone.split("_")[0] for phone in column(record, "phone", "phones") if phone != "SIL"]
    assert " ".join(phones) == "IY R EY S S IY K Y UW K Y UW EH F S EH V AH N"
    starts, ends = (column(record, edge, "phones") for edge in ("start", "end"))
    assert starts == [0, *ends[:-1]] and ends[-1] == 4.08


def test_without_a_model_ids_are_shown_and_flags_give_the_rest(inspect, reference, cli):
    an4, content = reference / "an4", (reference / "an4/test/ali.ark").read_bytes()
    bare = inspect("-", stdin=content)
    assert bare["kind"] == "labels" and "--model" in bare["notes"][0]
    wrong = inspect("--model", reference / "speechocean762", "-", stdin=content)
    assert wrong["kind"] == "labels" and "not transition-ids" in wrong["notes"][0]
    flags = "--model", an4 / "tri2/final.mdl", "--phones", an4 / "lang/phones.txt"
    assert rows(inspect(*flags, "-", stdin=content)) == rows(inspect(an4 / "test/ali.ark"))
    lattices = (an4 / "test/lat.txt").read_bytes()
    assert rows(inspect("-", stdin=lattices))[0]["best path"].replace(" ", "").isdigit()
    named = inspect("--words", an4 / "lang/words.txt", "-", stdin=lattices)
    assert rows(named)[1]["best path"] == "ERASE C Q Q F SEVEN"
    few = ("--phones", an4 / "lang/words.txt", an4 / "test/ali.ark")
    refused(cli("inspect", *few), "words.txt", "has no id 106")


def test_best_paths_are_kaldis_hypotheses(inspect, reference):
    record = inspect("--limit", 0, "--acoustic-scale", 0.05, reference / "an4/test/lat.1.gz")
    kaldi = keyed((reference / "an4/test/hyp.txt").read_text())
    ours = dict(zip(column(record, "key"), column(record, "best path"), strict=True))
    assert sum(ours[key] == words.strip() for key, words in kaldi.items()) >= 128  # O ties with OH


@pytest.mark.parametrize("seed", range(5))
def test_ranked_paths_equal_brute_force(seed):
    rng, frames, width = np.random.default_rng(seed), 5, 3
    sources = np.repeat(np.arange(frames, dtype=np.int32), width)
    words = rng.integers(0, 4, len(sources), np.int32)
    costs = rng.uniform(0, 1.5, len(sources)).astype(np.float32)
    finals = np.array([[np.inf, np.inf]] * frames + [[0, 0]], np.float32)
    arcs = Lattice(0, finals, sources, sources + 1, sources + 1, words, costs, 0 * costs)
    cheapest = {}
    for choice in np.ndindex(*[width] * frames):
        taken = np.arange(frames) * width + choice
        spoken = tuple(filter(None, words[taken].tolist()))
        cheapest[spoken] = min(cheapest.get(spoken, np.inf), costs[taken].sum())
    expected = sorted(cheapest, key=cheapest.get)[:12]
    paths = best_paths(SortedLattice.sort(arcs, words), SearchOptions(), 12)
    found = [spoken for _, spoken in paths]  # the order of ties is open
    assert len(set(found)) == 12
    assert [cheapest[s] for s in found] == pytest.approx([cheapest[s] for s in expected], abs=1e-4)
    above = [cheapest[spoken] - cheapest[expected[0]] for spoken in expected]
    assert [cost for cost, _ in paths] == pytest.approx(above, abs=2e-4)


def test_ids_in_phone_lists_get_the_names_of_kaldis_text_forms(inspect, reference):
    for name in ("phones/roots", "phones/align_lexicon", "phones/word_boundary", "oov"):
        path = reference / "an4/lang" / name
        names = column(inspect("--limit", 0, f"{path}.int"), "names", "lines")
        assert names == [line.split() for line in path.with_suffix(".txt").read_text().splitlines()]


def test_sphere_files_match_their_wavs(inspect, shared):
    paths = sorted((shared / "sphere").glob("*.sph"))
    for path in paths[:1] + paths[-2:]:
        wav = path.with_name(f"{path.stem.removesuffix('_shn')}.wav")
        facts, info = inspect(path)["facts"], soundfile.info(wav)
        assert (facts["rate"], facts["channels"]) == (info.samplerate, info.channels)
        assert facts["seconds"] == pytest.approx(info.duration)
        assert facts["rms dBFS"] == inspect(wav)["facts"]["rms dBFS"]
