"""Model directories and front ends of version 3, and the adapter files that came with them.

The files, never to be written again, are those that differ from version 1's.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from ivadapt import Recognizer
from ivadapt.features.front_end import FrontEnd
from ivadapt.io.audio.sources import AudioSource, load_audio

FILES = Path(__file__).parent / "files"
SPEECH = FILES / "version1/synthetic.flac"


@pytest.mark.parametrize("system", ["si", "rsw", "vtln"])
def test_each_system_says_what_it_said(tmp_path, system):
    model = shutil.copytree(FILES / "version1/model", tmp_path / "model")
    shutil.copytree(FILES / "version3/model", model, dirs_exist_ok=True)
    assert Recognizer(model).transcribe_file(SPEECH, adapt=system).text == "find caps in luton"


def test_the_front_end_keeps_its_frames():
    stored = FILES / "version3/front-end"
    front_end = FrontEnd.read(stored)
    frames = front_end.normalize(front_end.raw(load_audio(AudioSource(str(SPEECH)))))
    np.testing.assert_allclose(
        frames[::10], np.loadtxt(stored / "every-tenth-frame.txt"), atol=0.02
    )
