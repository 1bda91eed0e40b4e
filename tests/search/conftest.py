import pytest

from ivadapt.acoustic.likelihoods import GmmScores
from ivadapt.search.decoder import Decoder
from support import searching


@pytest.fixture(scope="session")
def an4(reference):
    return searching.an4(reference)


@pytest.fixture(scope="session")
def an4_lattices(an4):
    decoder = Decoder(an4.graph, an4.model, searching.AN4_OPTIONS)
    return {
        key: decoder.decode(GmmScores(an4.model.gmm, feats), 6).lattice
        for key, feats in an4.feats.items()
    }
