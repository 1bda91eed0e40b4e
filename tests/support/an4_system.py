"""Kaldi's AN4 system, as a user would import it, and a few of its utterances."""

import sys
from itertools import islice

import kaldiio
import pytest

IVADAPT = [sys.executable, "-m", "ivadapt"]
SILENCE = "1:2:3:4:5"
SYSTEMS = """
systems:
  own: {method: mllr}
  pooled: {method: cmllr, unit: speaker, silence-weight: 1}
  own-swapped: {swap-speakers-of: own}
"""


@pytest.fixture(scope="session")
def model_dir(cli, reference, tmp_path_factory):
    folder, exp = tmp_path_factory.mktemp("imported"), reference / "an4/tri2"
    (folder / "mfcc.conf").write_text("--use-energy=false\n")
    (folder / "systems.yaml").write_text(SYSTEMS)
    flags = ["--mfcc-config", folder / "mfcc.conf", "--config", folder / "systems.yaml"]
    result = cli("import-kaldi", *flags, exp, exp / "graph", folder / "model")
    assert result.exit_code == 0, result.stderr
    return folder / "model"


@pytest.fixture(scope="session")
def recordings(corpora):
    """The test set's audio by Kaldi's key, in order."""
    paths = sorted(corpora.glob("an4/wav/an4test_clstk/*/*.flac"))
    return {f"{path.parent.name}-{path.stem}": path for path in paths}


def keyed(text):
    """Lines of `key word word ...` as a dict of strings."""
    return {key: words for key, _, words in (line.partition(" ") for line in text.splitlines())}


def first_entries(path, count):
    with open(path, "rb") as stream:
        return {key: value.copy() for key, value in islice(kaldiio.load_ark(stream), count)}


def saved(path, entries):
    kaldiio.save_ark(str(path), entries)
    return f"ark:{path}"


def refused(result, *parts):
    """Check that a command failed with one message that holds all the parts."""
    assert result.exit_code != 0
    message = result.stderr.partition("Error: ")[2]
    for part in parts:
        assert str(part) in message, result.stderr
