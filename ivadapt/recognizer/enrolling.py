"""Adding a corpus of labelled recordings to a profile."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ivadapt.corpora.corpus import names_speakers
from ivadapt.corpora.options import LayoutOptions
from ivadapt.corpora.reading import read_corpora
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.pipeline.profile import Profile
from ivadapt.tally import Tally

log = logging.getLogger(__name__)


def enroll(profile: Profile, pipeline: Pipeline, path: Path, layout: Mapping[str, Any]) -> None:
    """Recordings that cannot be used are named, and it fails if most cannot."""
    naming, tally = logging.getLogger("ivadapt.corpora.speakers"), Tally()
    naming.disabled = True  # its advice on naming the speakers is for training
    try:
        corpus = read_corpora(path, LayoutOptions(**layout), pipeline.words.ids)
    finally:
        naming.disabled = False
    speakers = {recording.speaker for recording in corpus.utterances}
    if len(speakers) > 1 and names_speakers(corpus.utterances):
        log.warning("%s: seems to have %d speakers, and a profile is for one", path, len(speakers))
    for recording in tqdm(corpus.utterances, "enrolling", delay=2, disable=None, leave=False):
        with tally.attempt(recording.key):
            [utterance] = pipeline.frames([recording.source])
            profile.enroll(utterance, " ".join(recording.words))
    tally.finish(str(path))
    log.info("the profile holds %.1f s of speech", profile.seconds)
