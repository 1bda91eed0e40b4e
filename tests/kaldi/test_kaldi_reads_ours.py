"""Real Kaldi's programs on our lattices and graphs, with its own AN4 system."""

from collections import defaultdict
from itertools import islice

import pytest

from ivadapt.acoustic.model import AcousticModel
from ivadapt.io.kaldi.kinds import MATRIX
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.kaldi.tables import TableWriter, read_table
from ivadapt.io.text import read_transcripts
from support.kaldi import kaldi

SCALE = "--acoustic-scale=0.05"
SEARCH = f"--beam=16 --lattice-beam=6 {SCALE}"


@pytest.fixture(scope="module")
def work(cli, reference, tmp_path_factory):
    """Every third test utterance, decoded by both into ours.lat and theirs.lat."""
    folder = tmp_path_factory.mktemp("lattices")
    (folder / "an4").symlink_to(reference / "an4")
    with TableWriter(f"ark:{folder}/feats.ark", MATRIX) as writer:
        for key, feats in islice(
            read_table(f"ark:{folder}/an4/test/feats.ark", MATRIX), 0, None, 3
        ):
            writer.write(key, feats)
    system = "an4/tri2/final.mdl an4/tri2/graph/HCLG.fst ark:feats.ark"
    kaldi(f"gmm-latgen-faster {SEARCH} {system} ark:theirs.lat", folder)
    outputs = "--words an4/lang/words.txt --alignments ark,t:ours.ali --determinize-lattice"
    run(cli, folder, f"decode {SEARCH} {outputs} --lattices ark:ours.lat {system} ours.txt")
    return folder


def run(cli, folder, command):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        result = cli(*command.split())
    assert result.exit_code == 0, result.stderr


def rows(text):
    return {key: tuple(fields) for key, *fields in map(str.split, text.splitlines())}


def spelt(work, text):
    words = SymbolTable.read(work / "an4/lang/words.txt").symbols
    return {key: [words[int(word)] for word in ids] for key, ids in rows(text).items()}


def nbest(work, name):
    """For each utterance, the sentences in order, each with its cost."""
    kaldi(
        f"lattice-to-nbest --n=30 {SCALE} ark:{name} ark:- | "
        "nbest-to-linear ark:- ark:/dev/null ark,t:words ark,t:graph ark,t:acoustic",
        work,
    )
    words, graph, acoustic = (rows((work / n).read_text()) for n in ("words", "graph", "acoustic"))
    lists = defaultdict(list)
    for key, sentence in words.items():
        cost = float(graph[key][0]) + 0.05 * float(acoustic[key][0])
        lists[key.rpartition("-")[0]].append((sentence, cost))
    return lists


def test_lattice_best_path_finds_our_words_and_alignments(work):
    words = kaldi(f"lattice-best-path {SCALE} ark:ours.lat ark,t:- ark,t:best.ali", work)
    assert spelt(work, words) == read_transcripts(work / "ours.txt")
    assert rows((work / "best.ali").read_text()) == rows((work / "ours.ali").read_text())


def test_nbest_lists_have_no_repeats_and_are_kaldis_own(work):
    ours, compared = nbest(work, "ours.lat"), 0
    for key, theirs in nbest(work, "theirs.lat").items():
        costs = dict(ours[key])
        assert len(costs) == len(ours[key])
        for sentence, cost in theirs[:25]:
            if cost < theirs[0][1] + 5.9:
                assert costs[sentence] == pytest.approx(cost, abs=0.02)
                compared += 1
    assert compared > 2 * len(ours)


def test_lattice_align_words_takes_every_lattice(work):
    aligned = kaldi(
        "lattice-align-words --test --output-error-lats=false an4/lang/phones/word_boundary.int "
        f"an4/tri2/final.mdl ark:ours.lat ark:- | lattice-best-path {SCALE} ark:- ark,t:-",
        work,
    )
    assert spelt(work, aligned) == read_transcripts(work / "ours.txt")


def test_the_lattices_are_about_the_size_of_kaldis(work):
    assert (work / "ours.lat").stat().st_size <= 1.5 * (work / "theirs.lat").stat().st_size


def test_rescoring_them_gives_kaldis_words_in_text_lattices_that_it_reads(cli, work):
    run(
        cli,
        work,
        f"rescore {SCALE} --method cmllr --params ark:an4/test/fmllr.ark --determinize-lattice "
        "--utt2spk an4/test/utt2spk --words an4/lang/words.txt --lattices ark,t:again.lat "
        "an4/tri2/final.mdl ark:ours.lat ark:feats.ark again.txt",
    )
    ours, theirs = (read_transcripts(work / n) for n in ("again.txt", "an4/test/hyp_rescored.txt"))
    assert ours == {key: theirs[key] for key in ours} != read_transcripts(work / "ours.txt")
    assert spelt(work, kaldi(f"lattice-best-path {SCALE} ark:again.lat ark,t:-", work)) == ours


def test_our_graph_of_kaldis_g_fst_gives_its_words_in_its_decoder(cli, work):
    kaldi(
        "mkdir lm; arpa2fst --disambig-symbol='#0' --read-symbol-table=an4/lang/words.txt "
        "an4/lm.arpa lm/G.fst",
        work,
    )
    run(cli, work, "make-graph an4/lang lm/G.fst an4/tri2 made")
    words = kaldi(
        f"gmm-decode-faster {SCALE} an4/tri2/final.mdl made/HCLG.fst ark:feats.ark ark,t:-", work
    )
    assert spelt(work, words) == read_transcripts(work / "ours.txt")


def test_a_trigram_gives_its_lattices_the_costs_that_lattice_lmrescore_gives(cli, work):
    run(cli, work, "train-lm --order=3 an4/test/text an4/lang trigram.arpa")
    kaldi(
        """
        table="--disambig-symbol=#0 --read-symbol-table=an4/lang/words.txt"
        arpa2fst $table an4/lm.arpa - | fstproject --project_type=output > bigram.fst
        arpa2fst $table trigram.arpa trigram.fst
        id() { awk -v word="$1" '$1 == word { print $2 }' an4/lang/words.txt; }
        numbered=$(awk 'NR == FNR { id[$1] = $2; next }
          /^-?[0-9]/ { for (i = 2; i <= NF; i++) if ($i in id) $i = id[$i] } 1
        ' an4/lang/words.txt trigram.arpa)
        arpa-to-const-arpa --bos-symbol="$(id '<s>')" --eos-symbol="$(id '</s>')" \\
          - G.carpa <<<"$numbered"
        lattice-lmrescore --lm-scale=-1 ark:theirs.lat bigram.fst ark:- |
          lattice-lmrescore-const-arpa ark:- G.carpa ark:theirs3.lat
        """,
        work,
    )
    run(
        cli,
        work,
        f"rescore-lm {SCALE} --old-lm an4/lm.arpa --new-lm trigram.fst --words an4/lang/words.txt "
        "--lattice-beam=30 --determinize-lattice --lattices ark:ours3.lat an4/tri2/final.mdl "
        "ark:theirs.lat trigram.txt",
    )
    ours, before = nbest(work, "ours3.lat"), nbest(work, "theirs.lat")
    for key, theirs in nbest(work, "theirs3.lat").items():
        assert ours[key][0][1] != pytest.approx(before[key][0][1], abs=0.01)
        for sentence, cost in theirs[:3]:
            assert dict(ours[key])[sentence] == pytest.approx(cost, abs=0.02)


def test_it_takes_a_model_with_16_bit_matrices(work):
    AcousticModel.read(work / "an4/tri2/final.mdl").write(work / "small.mdl", compress=True)
    words = kaldi(
        f"gmm-rescore-lattice small.mdl ark:ours.lat ark:feats.ark ark:- | "
        f"lattice-best-path {SCALE} ark:- ark,t:-",
        work,
    )
    assert spelt(work, words) == read_transcripts(work / "ours.txt")
