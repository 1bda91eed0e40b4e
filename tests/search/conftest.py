import pytest

from ivadapt.acoustic.likelihoods import GmmScores
from ivadapt.search.decoder import Decoder
from support import searching


@pytest.fixture(scope="session")
def an4(reference):
    return searching.an4(reference)


@pytest.fixture(scope="session")
def system(tiny):
    return searching.load(tiny.folder, tiny.exp, tiny.folder / "graph")


def decoded(system):
    decoder = Decoder(system.graph, system.model, searching.AN4_OPTIONS)
    return {
        key: decoder.decode(GmmScores(system.model.gmm, feats), 6).lattice
        for key, feats in system.feats.items()
    }


@pytest.fixture(scope="session")
def lattices(system):
    return decoded(system)


@pytest.fixture(scope="session")
def an4_lattices(an4):
    return decoded(an4)
