"""Fixtures that every test may use."""

import fcntl
import os
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from ivadapt.cli.main import cli as ivadapt
from ivadapt.parallel.threads import hold_blas_to_one_thread
from support import tiny_system
from support.programs import give_up

hold_blas_to_one_thread()

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_collection_modifyitems(items):
    """Whole recipes take minutes, so they start first and the quick tests fill the gaps."""
    items.sort(key=lambda item: (item.path.parent.name != "recipes", "voice" not in item.path.name))


def _outside_data(folder):
    if not folder.is_dir():
        give_up(f"the test data in {folder} is absent")
    return folder


@pytest.fixture(scope="session")
def shared():
    """The folder of test data beside the checkout."""
    return _outside_data(SHARED)


@pytest.fixture(scope="session")
def reference(shared):
    """Files that Kaldi wrote."""
    return _outside_data(shared / "kaldi-reference")


@pytest.fixture(scope="session")
def corpora(shared):
    """Real speech."""
    return _outside_data(shared / "corpora")


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    """A system trained on synthetic speech, to read only. All processes of a run share it.

    IVADAPT_TEST_SYSTEM names a folder that keeps it for later runs.
    """
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "tiny-system"
    folder = Path(os.environ.get("IVADAPT_TEST_SYSTEM", folder))
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "test/hyp.txt").exists():
            shutil.rmtree(folder, ignore_errors=True)
            tiny_system.train(folder)
    return tiny_system.TinySystem(folder)


@pytest.fixture(scope="session")
def model_dir(tiny):
    """The tiny system's model directory, with the systems own, pooled and own-swapped."""
    return tiny.folder / "model"


@pytest.fixture(scope="session")
def recordings(tiny):
    """The tiny system's test audio by key, in order."""
    return {path.stem: path for path in sorted(tiny.test.glob("*.flac"))}


@pytest.fixture(scope="session")
def cli():
    """Run `ivadapt ARGS` in process. An error that would be a traceback fails the test."""

    def run(*args, stdin=None):
        words = [str(arg) for arg in args]
        return CliRunner().invoke(ivadapt, words, input=stdin, catch_exceptions=False)

    return run
