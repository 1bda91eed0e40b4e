"""What `train` needs before any model: settings that suit the corpus, a lexicon, and features."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ivadapt.builder.feature_store import CopyPlan, store_features
from ivadapt.builder.folds import CheckPlan, count_seconds, count_words
from ivadapt.builder.options import DEFAULT_ENCODER, NO_ENCODER, TrainingOptions
from ivadapt.builder.settings import SYSTEMS, Layer, Settings, default_layers
from ivadapt.builder.stages import Stages
from ivadapt.builder.work_folder import file_states, stamped
from ivadapt.corpora.corpus import Corpus, Utterance
from ivadapt.corpora.output import data_dir
from ivadapt.corpora.pronunciations import training_dictionary
from ivadapt.errors import IvadaptError
from ivadapt.features.batch import chosen_features, corpus_rate
from ivadapt.features.encoder.options import RATE, EncoderOptions
from ivadapt.features.front_end import FrontEnd
from ivadapt.features.options import FeatureOptions, PipelineOptions
from ivadapt.graph.arpa import MAX_ORDER
from ivadapt.graph.lang import Lang
from ivadapt.graph.prepare_lang import prepare_lang
from ivadapt.io.files.directories import atomic_directory
from ivadapt.parallel.workers import Workers

log = logging.getLogger(__name__)

_JOINED_SHARE = 0.34
_WORD_LAYERS = "1,2,3,4"  # of the default encoder; its first helps to tell short words apart
_COPY_SECONDS, _MOST_COPIES = 700, 6  # a small corpus gets further copies, up to these
_COPIED_SHARE, _COPY_HOURS = 0.6, (0.75, 1.5)  # a large one gets this share, within these hours
_FMLLR_SECONDS = 1200  # with less speech, its bases cost more to train than they can win


def prepare(
    corpus: Corpus,
    plan: CheckPlan,
    options: TrainingOptions,
    layers: Sequence[Layer],
    digests: Mapping[str, str],
    work: Path,
    workers: Workers,
) -> tuple[Stages, Path]:
    """The stages, ready to run, and the folder for their outputs.

    That folder keeps what an earlier run left only if its recordings and settings were the same.
    """
    settings = choose_settings(corpus.training, options, layers)
    dictionary = training_dictionary(corpus)
    held_out = [utterance for fold in plan.folds for utterance in fold.held_out]
    utterances = list(
        {u.key: u for u in [*corpus.training, *held_out, *corpus.unlabelled]}.values()
    )
    features = _front_end(settings, work)
    if not features.sample_frequency:
        rate = corpus_rate(dict.fromkeys(u.audio for u in corpus.training), workers) or RATE
        features = replace(features, sample_frequency=min(rate, RATE))
    contents = [(u, digests.get(u.key)) for u in utterances]
    given = dictionary, file_states([corpus.lm, options.language])
    folder = stamped(work / "stages", contents, len(corpus.training), given, settings, features)
    if not (folder / "lang").is_dir():
        dictionary.write(folder / "dict")
        prepare_lang(folder / "dict", folder / "lang", settings.lang)
    is_joined = settings.lm.uniform_words and isinstance(features, EncoderOptions)
    copies = CopyPlan(settings.perturb, settings.distortion, _JOINED_SHARE * is_joined)
    store = store_features(
        data_dir(utterances, {}),
        count_seconds(utterances),
        features,
        copies,
        folder / "features",
        workers,
    )
    if lost := [u.audio for u in utterances if u.key not in store.utterances]:
        log.warning(
            "%d recording(s) cannot be read, such as %s; they are left out", len(lost), lost[0]
        )
    texts = {utterance.key: utterance.words for utterance in [*corpus.training, *held_out]}
    return Stages(store, texts, Lang.read(folder / "lang"), corpus.lm, settings, workers), folder


def choose_settings(
    training: Sequence[Utterance], options: TrainingOptions, layers: Sequence[Layer]
) -> Settings:
    """The defaults for this front end and this kind and size of corpus, then the user's own."""
    flags: dict[str, dict[str, Any]] = {"compute-feats": {}, "prepare-lang": {}}
    if options.encoder != DEFAULT_ENCODER:
        is_none = options.encoder.lower() == NO_ENCODER
        flags["compute-feats"]["encoder"] = None if is_none else options.encoder
    if options.sample_rate:
        flags["compute-feats"]["sample-frequency"] = options.sample_rate
    if options.language:
        flags["prepare-lang"]["language"] = options.language
    given = [*layers, Layer("the command line", flags)]
    asked = {name: _asked(given, name) for name in ("compute-feats", "train-lm")}
    front_end = "encoder" if asked["compute-feats"].get("encoder", True) else "mfcc"
    is_list = asked["train-lm"].get(
        "uniform-words", "order" not in asked["train-lm"] and _is_list(training)
    )
    kind = "words" if is_list else "sentences"
    seconds, sized = count_seconds(training), dict[str, Any]()
    if front_end == "encoder":
        sized["perturb-data"] = {
            "copies": int(np.clip(round(_COPY_SECONDS / seconds), 1, _MOST_COPIES)),
            "max-hours": float(np.clip(_COPIED_SHARE * seconds / 3600, *_COPY_HOURS)),
        }
    if is_list and asked["compute-feats"].get("encoder", DEFAULT_ENCODER) == DEFAULT_ENCODER:
        sized["compute-feats"] = {"encoder-layers": _WORD_LAYERS}
    if seconds < _FMLLR_SECONDS:
        sized[SYSTEMS] = {"basis-fmllr": None, "fmllr-ivector": None}
    defaults = default_layers(["common", kind, front_end, f"{front_end}-{kind}"])
    return Settings.of([*defaults, Layer("the corpus's size", sized), *given])


def _asked(layers: Sequence[Layer], section: str) -> dict[str, Any]:
    return {k: v for layer in layers for k, v in layer.sections.get(section, {}).items()}


def _is_list(training: Sequence[Utterance]) -> bool:
    """Whether the transcripts are single words, or short phrases that are said again and again."""
    if max(len(utterance.words) for utterance in training) > MAX_ORDER - 2:
        return False
    length = count_words(training) / len(training)
    takes = len(training) / len({utterance.words for utterance in training})
    return length < 1.5 or (length <= 3.5 and takes >= 2)


def _front_end(settings: Settings, work: Path) -> FeatureOptions:
    """An encoder is built once, so a run that resumes needs no network."""
    source = settings.encoder
    if source.encoder is None:
        return settings.features
    inputs = source, settings.features, file_states([source.encoder])
    built = stamped(work / "encoder", *inputs) / "front-end"
    try:
        if not built.is_dir():
            with (
                chosen_features(settings.features, source, str(built)) as features,
                atomic_directory(built) as folder,
            ):
                FrontEnd(features, PipelineOptions()).write(folder)
    except IvadaptError as error:
        raise IvadaptError(
            f"{error}; or give --encoder {NO_ENCODER} to train on MFCC, which needs no extra and "
            "no download, but makes more errors"
        ) from None
    return FrontEnd.read(built).features
