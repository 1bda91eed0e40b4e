"""Choosing the acoustic scale and the word penalty on held-out speech."""

import itertools
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.evaluate.errors import count_errors
from ivadapt.io.text import normalize_word
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.recognizer.batch import Batch, Item
from ivadapt.recognizer.pipeline import Output, Pipeline
from ivadapt.search.options import SearchOptions
from ivadapt.search.words import choose_words

log = logging.getLogger(__name__)

_SCALE_FACTORS = (0.7, 0.85, 1.0, 1.2, 1.45)
_PENALTY_STEPS = (-1.0, -0.5, 0.0, 0.5, 1.0)


class _Job(NamedTuple):
    pipeline: Pipeline
    grid: Sequence[SearchOptions]
    references: Mapping[str, list[str]]


def tune_search(
    pipeline: Pipeline, batch: Batch, references: Mapping[str, list[str]], workers: Workers
) -> SearchOptions:
    """The weights, around the pipeline's own, with which the unadapted model errs least.

    Every system then uses them, so that tuning favours the baseline and never a method.
    """
    start = pipeline.options
    grid = [
        replace(
            start,
            acoustic_scale=round(start.acoustic_scale * factor, 5),
            word_ins_penalty=round(start.word_ins_penalty + step, 5),
        )
        for factor, step in itertools.product(_SCALE_FACTORS, _PENALTY_STEPS)
    ]
    job, shards = _Job(pipeline, grid, references), split(batch.by_speaker(), 2)
    errors = workers.reduce(_count_errors, job, shards, "tuning")
    best = int(np.argmin(_smoothed(errors)))
    chosen = grid[best]
    log.info(
        "acoustic scale %g and word penalty %g make %d errors; the starting values make %d",
        chosen.acoustic_scale, chosen.word_ins_penalty, errors[best], errors[len(grid) // 2],
    )  # fmt: skip
    return chosen


def _smoothed(errors: Ints) -> Floats:
    """Average each point with its neighbours, since a small set's counts are noisy."""
    table = np.pad(errors.reshape(len(_SCALE_FACTORS), -1), 1, mode="edge")
    around = table[:-2, 1:-1] + table[2:, 1:-1] + table[1:-1, :-2] + table[1:-1, 2:]
    steps = np.abs(np.indices(around.shape) - len(_SCALE_FACTORS) // 2).sum(axis=0)
    return np.asarray(table[1:-1, 1:-1] / 2 + around / 8 + 0.01 * steps).ravel()


def _count_errors(job: _Job, speakers: list[list[Item]]) -> Ints:
    pipeline, errors = job.pipeline, np.zeros(len(job.grid), np.int64)
    for items in speakers:
        for item, first in zip(items, pipeline.frames([i.source for i in items]), strict=True):
            if item.key not in job.references:
                continue
            if decoded := pipeline.run([first], (), Output.LATTICE)[0].decoded:
                for number, options in enumerate(job.grid):
                    ids = choose_words(decoded.lattice, options).tolist()
                    words = [normalize_word(pipeline.words.symbols[word]) for word in ids]
                    errors[number] += count_errors(job.references[item.key], words).errors
    return errors
