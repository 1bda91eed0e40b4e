import pytest

from ivadapt import Recognizer
from support.calls import MODEL, RATE


@pytest.fixture(scope="session")
def recognizer():
    return Recognizer(MODEL)


@pytest.fixture(scope="session")
def heard(recognizer):
    def stream_all(samples, rate=RATE, **keywords):
        stream = recognizer.stream(rate, **keywords)
        return stream.accept(samples) + stream.finish()

    return stream_all
