from ivadapt.acoustic.likelihoods import GmmScores
from ivadapt.acoustic.model import AcousticModel
from ivadapt.io.kaldi.fst import read_fst
from ivadapt.io.kaldi.kinds import MATRIX
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.kaldi.tables import read_table
from ivadapt.io.text import read_transcripts
from ivadapt.search.decoder import Decoder
from ivadapt.search.options import SearchOptions


def test_our_lang_and_graph_give_kaldis_hypotheses(reference, cli, tmp_path):
    an4, graph = reference / "an4", tmp_path / "graph"
    cli("prepare-lang", an4 / "dict/lexicon.txt", tmp_path / "lang")
    cli("make-graph", tmp_path / "lang", an4 / "lm.arpa", an4 / "tri2", graph)
    model = AcousticModel.read(an4 / "tri2/final.mdl")
    options = SearchOptions(beam=16, acoustic_scale=0.05)
    decoder = Decoder(read_fst(graph / "HCLG.fst"), model, options)
    words = SymbolTable.read(graph / "words.txt").symbols
    same = 0
    kaldis = read_transcripts(an4 / "test/hyp.txt")
    for key, feats in read_table(f"ark:{an4}/test/feats.ark", MATRIX):
        path = decoder.decode(GmmScores(model.gmm, feats)).lattice.best_path(options)
        same += [words[word] for word in path.words] == kaldis[key]
    assert same >= 128
