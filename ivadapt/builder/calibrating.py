"""Fitting confidence on held-out speech."""

import logging
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from ivadapt.arrays import Floats, Ints
from ivadapt.builder.clips import Clips, make_clips, recordings_of
from ivadapt.builder.trials import LISTED, NOISE, UNLISTED, Trial, run_trials
from ivadapt.errors import IvadaptError
from ivadapt.features.distortion.held_out import distort_data
from ivadapt.features.distortion.options import DistortDataOptions, DistortionOptions
from ivadapt.grammar.grammars import GrammarCompiler
from ivadapt.io.data.directory import DataDir
from ivadapt.model.calibration import (
    CONFIDENCE_FILE,
    Calibration,
    SentenceMeasures,
    WordMeasures,
    choice_probabilities,
)
from ivadapt.model.directory import ModelDirectory
from ivadapt.parallel.workers import Workers
from ivadapt.pipeline.confidence import DEFAULT_THRESHOLD, RIVALS

log = logging.getLogger(__name__)

FEWEST_CLIPS = 10
_NEW_VOICES = DistortionOptions(call_size=4, clean_share=0.5, max_speed=0.15)
# The standard deviation of a weight about its default: as a share of it, and where that is 0.
_DOUBT, _DOUBT_OF_ZERO = 0.4, 3.0


def fit_confidence(
    model_dir: Path, data_dir: Path, num_clips: int, workers: Workers, heard: bool = False
) -> None:
    """Write the model's `confidence.yaml`, unless the data is too little to fit anything.

    If the model has `heard` these speakers, distorted copies of them stand in for new ones.
    """
    compiler = GrammarCompiler(ModelDirectory.read(model_dir, calibrated=False))
    data, rng = DataDir.read(data_dir), np.random.default_rng(0)
    if data.text is None:
        raise IvadaptError(f"{data_dir}: has no text; give held-out speech with its transcripts")
    with tempfile.TemporaryDirectory(prefix="ivadapt-") as folder:
        if heard:
            sample = DistortDataOptions(max_minutes=num_clips / 60, seed=2)
            distort_data(data_dir, Path(folder, "data"), sample, _NEW_VOICES, workers)
            data = DataDir.read(Path(folder, "data"))
        clips = make_clips(compiler, recordings_of(data), num_clips, rng)
    if calibration := calibrate([(compiler, clips)], rng, workers):
        calibration.write(model_dir / CONFIDENCE_FILE)
    else:
        log.warning(
            "%s: gives %d clip(s) of words that the model knows, and fitting needs %d, of two "
            "phrases or more; confidence stays as it was",
            *(data_dir, len(clips.short), FEWEST_CLIPS),
        )


def calibrate(
    folds: Sequence[tuple[GrammarCompiler, Clips]], rng: np.random.Generator, workers: Workers
) -> Calibration | None:
    """One fit for several like models, each tried on its own clips; None if those are too few."""
    folds = [fold for fold in folds if len({clip.phrase for clip in fold[1].short}) >= 2]
    if sum(len(clips.short) for _, clips in folds) < FEWEST_CLIPS:
        return None
    trials = [
        trial
        for number, fold in enumerate(folds)
        for trial in run_trials(*fold, rng, workers, number, len(folds))
    ]
    calibration = fitted([trial for trial in trials if len(trial.of_sentences)])
    trade_off = _trade_off(calibration, trials)
    at = trade_off["threshold"].index(DEFAULT_THRESHOLD)
    log.info(
        "%d trials; at the threshold %g, %.1f%% of listed phrases come out right, and %.1f%% of "
        "unlisted ones and %.1f%% of other sounds are let in",
        *(len(trials), *(column[at] for column in trade_off.values())),
    )
    return replace(calibration, trade_off=trade_off)


def fitted(trials: list[Trial]) -> Calibration:
    measures = np.zeros((len(trials), RIVALS + 1, len(SentenceMeasures._fields)))
    for row, trial in zip(measures, trials, strict=True):
        row[: len(trial.of_sentences)] = trial.of_sentences
    right = np.array([trial.right for trial in trials], np.int64)
    sentence = _fit_choice(measures, right, np.array(SentenceMeasures()))
    word = np.array(WordMeasures())
    if partly := [trial for trial in trials if trial.right != 0 and len(trial.of_words) > 1]:
        of_words = np.concatenate([trial.of_words for trial in partly])[:, None]
        word = _fit_choice(of_words, np.concatenate([t.words_right for t in partly]) - 1, word)
    return Calibration(SentenceMeasures(*sentence), WordMeasures(*word))


def _fit_choice(measures: Floats, right: Ints, defaults: Floats) -> Floats:
    """Multinomial logistic regression on [trial, choice, measure], where `right` is -1 for none.

    A choice whose bias is 0 is padding. The weights are drawn towards the defaults, so that little
    data, or data with no errors, cannot make them wild.
    """
    padding = np.where(measures[:, :, 0] > 0, 0.0, -np.inf)
    chosen = measures[right >= 0, right[right >= 0]].sum(axis=0)
    doubts = np.where(defaults, _DOUBT * abs(defaults), _DOUBT_OF_ZERO)

    def loss(steps: Floats) -> tuple[float, Floats]:
        weights = defaults + doubts * steps
        scores = measures @ weights + padding
        totals = np.logaddexp(0.0, np.logaddexp.reduce(scores, axis=1)).sum()
        expected = np.einsum("tc,tcm->m", choice_probabilities(scores), measures)
        return totals - chosen @ weights + steps @ steps / 2, (expected - chosen) * doubts + steps

    steps = minimize(loss, np.zeros(len(defaults)), jac=True, method="BFGS").x
    return np.asarray(defaults + doubts * steps)


def _trade_off(calibration: Calibration, trials: list[Trial]) -> Mapping[str, list[float]]:
    thresholds = np.arange(21) / 20
    chances = np.array(
        [calibration.of_sentences(t.of_sentences)[0] if len(t.of_sentences) else -1 for t in trials]
    )
    kinds, accepted = np.array([trial.kind for trial in trials]), chances[:, None] >= thresholds
    right = np.array([trial.right == 0 for trial in trials])[:, None]
    shares = {
        "listed-right": (accepted & right)[kinds == LISTED],
        "unlisted-let-in": accepted[kinds == UNLISTED],
        "noise-let-in": accepted[kinds == NOISE],
    }
    columns = {
        name: (100 * rows.sum(axis=0) / max(len(rows), 1)).round(1).tolist()
        for name, rows in shares.items()
    }
    return {"threshold": thresholds.tolist(), **columns}
