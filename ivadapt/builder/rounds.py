"""A round of `train`: a model for each fold and one of everything, checked together.

Unlabelled recordings earn a second round, and a comparison with an older model a further fold.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ivadapt.builder.checking import Check, HeldOut, Trained, check_model, unadapted_scores
from ivadapt.builder.choice import score_recordings
from ivadapt.builder.folds import MOST_SECONDS, CheckPlan, Fold, even_sample
from ivadapt.builder.retraining import label_where_sure, read_heard, recordings_to_compare, verdict
from ivadapt.builder.stages import Stages
from ivadapt.builder.suspects import find_suspects
from ivadapt.builder.work_folder import stamped
from ivadapt.corpora.corpus import Corpus, Utterance
from ivadapt.evaluate.suspects import Suspect
from ivadapt.model.directory import ModelDirectory

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Models:
    """The `final` model has heard all of `training`. `aligned` holds the alignments of that."""

    stages: Stages
    training: Sequence[Utterance]
    plan: CheckPlan
    aligned: Path
    folds: Sequence[HeldOut]
    final: Trained


@dataclass(frozen=True, eq=False)
class Round(Models):
    check: Check


def train_round(
    stages: Stages, training: Sequence[Utterance], plan: CheckPlan, folder: Path
) -> Models:
    """The folds start from the same first alignments, and estimate all else for themselves."""
    log.info("aligning the recordings to their words")
    aligned = stages.align([utterance.key for utterance in training], folder)
    models = []
    for number, fold in enumerate(plan.folds if plan.kind != "dev" else (), 1):
        log.info("training without some %s: fold %d of %d", plan.kind, number, len(plan.folds))
        models.append(_train(stages, fold.trained, aligned, folder / f"fold{number}", final=False))
    log.info("training on everything")
    final = _train(stages, training, aligned, folder / "final")
    pairs = zip(models or [final], plan.folds, strict=False)
    folds = [HeldOut.of(model, fold.held_out, stages.store) for model, fold in pairs]
    return Models(stages, training, plan, aligned, folds, final)


def check_round(models: Models) -> Round:
    settings, workers = models.stages.settings, models.stages.workers
    clips, is_list = settings.confidence.clips, settings.lm.uniform_words
    check = check_model(models.folds, settings.search, clips, is_list, workers)
    return Round(**vars(models), check=check)


def suspects_of(result: Round, labelled: Sequence[Utterance]) -> list[Suspect]:
    """Each recording is judged by the model that has not heard it, or else by the final one."""
    log.info("checking the labels")
    judged = {utterance.key for fold in result.folds for utterance in fold.originals}
    cases = [(fold.model, fold.originals) for fold in result.folds]
    cases.append((result.final, [u for u in labelled if u.key not in judged]))
    stages, suspects = result.stages, []
    for model, utterances in cases:
        tuned = model.searching(result.check.search)
        suspects += find_suspects(tuned, utterances, stages.store, stages.lang, stages.workers)
    return suspects


def with_unlabelled(
    result: Round, unlabelled: Sequence[Utterance], folder: Path
) -> tuple[Round, str]:
    """Train again with the model's own sure labels, unless that harms the held-out speech.

    Returns the round to keep, and a sentence that says what was done.
    """
    stages, count = result.stages, f"the {len(unlabelled):,} unlabelled recordings"
    if not result.folds:
        return result, f"None of {count} was used, since no labels are held out to show any harm."
    tuned = result.final.searching(result.check.search)
    directory = replace(tuned.directory, calibration=result.check.calibration)
    sure = label_where_sure(
        replace(tuned, directory=directory), unlabelled, stages.store, stages.workers
    )
    if not sure:
        return result, f"The model was sure of none of {count}, so they were not used."
    log.info("training again, with %d model-labelled recordings", len(sure))
    stages = replace(stages, texts={**stages.texts, **{u.key: u.words for u in sure}})
    plan = result.plan._replace(folds=[_with_more(f, sure, result.plan) for f in result.plan.folds])
    again = train_round(stages, [*result.training, *sure], plan, folder)
    before, after = (
        unadapted_scores(models.folds, result.check.search, stages.workers).total.errors
        for models in (result, again)
    )
    done = f"{len(sure):,} of {count} were model-labelled"
    if after > before:
        return (
            result,
            f"{done}, but not used: they raised held-out errors from {before} to {after}.",
        )
    return check_round(again), f"{done} and used: held-out errors went from {before} to {after}."


def compare_with(
    result: Round, old_dir: Path, corpus: Corpus, digests: Mapping[str, str], folder: Path
) -> str:
    """A sentence that says whether the new model should replace the old one.

    They meet on the corpus's test or dev set. If it has neither, some of the recordings that are
    new since the old model are held out, and a model of all the others stands for the new one.
    """
    log.info("comparing with the old model")
    heard, new, stages = read_heard(old_dir), result.final, result.stages
    trained = {digests.get(utterance.key) for utterance in result.training}
    fresh = [u for u in corpus.utterances if digests.get(u.key) not in (heard or ())]
    unheard = [u for u in fresh if digests.get(u.key) not in trained]
    tests = {utterance.key for utterance in corpus.sets.get("test", ())}
    sample = even_sample([u for u in unheard if u.key in tests] or unheard, MOST_SECONDS)
    if not sample and heard is None:
        return (
            "The models were not compared: the old one does not record what it has heard. "
            "Give the corpus a test set that is new to both."
        )
    if not sample:
        if len(fresh) < 2:
            return "The models were not compared: the old one has heard these recordings already."
        sample = recordings_to_compare(fresh)
        keys = {utterance.key for utterance in sample}
        others = [utterance for utterance in result.training if utterance.key not in keys]
        place = stamped(folder / "comparison", sorted(keys), len(others))
        new = _train(stages, others, result.aligned, place)
    old = ModelDirectory.read(old_dir)
    tuned = new.searching(result.check.search).directory
    return verdict(
        score_recordings(old, old.settings.default_system, sample, stages.workers),
        score_recordings(tuned, result.check.choice.name, sample, stages.workers),
    )


def _train(
    stages: Stages, training: Sequence[Utterance], aligned: Path, folder: Path, final: bool = True
) -> Trained:
    stages.train([utterance.key for utterance in training], aligned, folder, final)
    return Trained.read(folder, stages.store)


def _with_more(fold: Fold, extra: Sequence[Utterance], plan: CheckPlan) -> Fold:
    """A held-out voice stays unheard."""
    held_out = {u.speaker for u in fold.held_out} if plan.kind == "speakers" else set()
    return fold._replace(trained=[*fold.trained, *(u for u in extra if u.speaker not in held_out)])
