"""Training again: labelling recordings that have no label, and comparing with an older model."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ivadapt.builder.checking import Trained
from ivadapt.builder.feature_store import FeatureStore, read_utterance
from ivadapt.builder.folds import MOST_SECONDS, even_sample
from ivadapt.corpora.corpus import Utterance
from ivadapt.corpora.takes import measure
from ivadapt.errors import IvadaptError, UtteranceError, check_version
from ivadapt.evaluate.scores import Comparison, ScoredSet
from ivadapt.features.front_end import FrontEnd
from ivadapt.io.audio.sources import load_audio
from ivadapt.io.files.outputs import write_text
from ivadapt.io.text import normalize_word, read_text
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.pipeline.pipeline import Pipeline

HEARD_FILE = "heard.txt"
SURE = 0.9  # the confidence from which the model's own answer serves as a label
_HEARD_VERSION = 1
_HEARD_HEADER = "# ivadapt heard recordings"
_DIGEST_LENGTH = 12
_SIGNIFICANT = 0.05
_SHARD_SIZE = 100


def label_where_sure(
    model: Trained, unlabelled: Sequence[Utterance], store: FeatureStore, workers: Workers
) -> list[Utterance]:
    """Those of the recordings whose words the model is sure of, with these words."""
    shared = Pipeline.of(model.directory).asking(SURE), model.stored_front_end
    parts = workers.map(
        _label_shard, shared, split(store.located(unlabelled), _SHARD_SIZE), "labelling"
    )
    return [utterance for part in parts for utterance in part]


def _label_shard(
    shared: tuple[Pipeline, FrontEnd], located: list[tuple[Utterance, str]]
) -> list[Utterance]:
    (pipeline, front_end), labelled = shared, []
    for utterance, location in located:
        [hypothesis] = pipeline.run([read_utterance(front_end, location)])
        if hypothesis.decoded and not (answer := pipeline.answer(hypothesis)).rejected:
            labelled.append(
                replace(utterance, words=tuple(normalize_word(w.text) for w in answer.words))
            )
    return labelled


def audio_digests(utterances: Sequence[Utterance], workers: Workers) -> dict[str, str]:
    """A digest of each recording's samples, which stays the same wherever its file is moved."""
    digests = {u.key: u.digest for u in utterances if u.digest}
    unmeasured = split((u for u in utterances if not u.digest), _SHARD_SIZE)
    for part in workers.map(_digest_shard, None, unmeasured, "digests"):
        digests |= part
    return {key: digest[:_DIGEST_LENGTH] for key, digest in digests.items()}


def _digest_shard(_: None, utterances: list[Utterance]) -> dict[str, str]:
    digests = {}
    for utterance in utterances:
        with suppress(UtteranceError):  # it is named when its features are computed
            digests[utterance.key] = measure(load_audio(utterance.source)).digest.hex()
    return digests


def write_heard(model_dir: Path, digests: Iterable[str]) -> None:
    lines = [f"{_HEARD_HEADER} {_HEARD_VERSION}", *sorted(set(digests))]
    write_text(model_dir / HEARD_FILE, "\n".join(lines) + "\n")


def read_heard(model_dir: Path) -> set[str] | None:
    """The digests of a model's training recordings, or None if it does not record them."""
    if not (path := model_dir / HEARD_FILE).is_file():
        return None
    header, *digests = read_text(path).splitlines() or [""]
    title, _, version = header.strip().rpartition(" ")
    if title != _HEARD_HEADER or not version.isdecimal():
        raise IvadaptError(f"{path}: is damaged; copy it again, or remove it")
    check_version(path, "heard recordings", int(version), _HEARD_VERSION)
    return {digest.strip() for digest in digests}


def recordings_to_compare(fresh: Sequence[Utterance]) -> list[Utterance]:
    """Up to half of the recordings that the old model has not heard: whole speakers, if it can."""
    speakers = sorted({utterance.speaker for utterance in fresh})
    chosen = set(speakers[1::2])
    half = [utterance for utterance in fresh if utterance.speaker in chosen]
    if not len(fresh) / 4 <= len(half) <= 3 * len(fresh) / 4:
        half = sorted(fresh, key=lambda utterance: (utterance.speaker, utterance.words))[::2]
    return even_sample(half, MOST_SECONDS / 2)


def verdict(old: ScoredSet, new: ScoredSet) -> str:
    """A sentence that says whether to switch to the new model, and on what evidence."""
    before, after, p = old.total.errors, new.total.errors, Comparison(old, new).p
    evidence = (
        f"on {old.total.words:,} labelled words that neither has heard, the old model makes "
        f"{before} errors ({old.total.rate:.1f}%) and the new one {after} ({new.total.rate:.1f}%)"
    )
    chance = "" if p < _SIGNIFICANT or before == after else ", a difference that could be chance"
    if after < before:
        return f"Switch to the new model: {evidence}{chance}."
    if after > before:
        return f"Keep the old model: {evidence}{chance}."
    return f"There is no need to switch: {evidence}."
