import kaldiio
import numpy as np
import pytest
import soundfile


@pytest.fixture(scope="session")
def recordings(shared, reference):
    """The files behind Kaldi's reference features, by key."""
    lines = (reference / "features" / "wav.scp").read_text().splitlines()
    return {key: shared / path for key, path in map(str.split, lines)}


@pytest.fixture(scope="session")
def speech(recordings):
    """Their samples, on the 16-bit scale at 16 kHz."""
    return {
        key: soundfile.read(path, dtype="int16")[0].astype(np.float32)
        for key, path in recordings.items()
    }


@pytest.fixture(scope="session")
def kaldi(reference):
    """Load one of Kaldi's archives."""
    return lambda name: dict(kaldiio.load_ark(str(reference / name)))
