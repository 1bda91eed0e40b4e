"""Choosing the acoustic scale and the word penalty on held-out speech."""

import itertools
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.evaluate.errors import count_errors
from ivadapt.io.text import normalize_word
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.pipeline.passes import Output, Utterance
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.recognizer.batch import Batch, Item
from ivadapt.search.consensus import consensus
from ivadapt.search.decoder import Decoder
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.options import SearchOptions
from ivadapt.search.word_lattice import word_lattices

log = logging.getLogger(__name__)

_SCALE_FACTORS = (0.7, 0.85, 1.0, 1.2, 1.45)
_PENALTY_STEPS = (-1.0, -0.5, 0.0, 0.5, 1.0)
_SIDE = len(_SCALE_FACTORS)
_MAX_GRIDS = 12
_LEAST_PRICE = 0.01  # of a step, in errors, so that a tie goes to the nearer point
_SHARD_SIZE = 25


class Example(NamedTuple):
    """Model-ready frames, and the words that were said."""

    feats: Floats
    reference: Sequence[str]


def tune_search(
    pipeline: Pipeline, batch: Batch, references: Mapping[str, list[str]], workers: Workers
) -> SearchOptions:
    """`tune_on` the recordings of a batch."""
    parts = workers.map(_hear, (pipeline, references), split(batch.by_speaker(), 2), "features")
    return tune_on(pipeline.options, [(pipeline, list(itertools.chain(*parts)))], workers)


def tune_on(
    start: SearchOptions,
    folds: Sequence[tuple[Pipeline, Sequence[Example]]],
    workers: Workers,
    caution: float = 0.0,
) -> SearchOptions:
    """The weights with which the unadapted models err least, each on its own examples.

    A grid walks from `start` until its best point is not on its edge. Every system then uses that
    point, so that tuning favours the baseline and never a method. `caution` is as for `walk`.
    """

    def errors_on(grid: Sequence[SearchOptions]) -> Ints:
        errors = np.zeros(len(grid), np.int64)
        for pipeline, examples in filter(lambda fold: fold[1], folds):
            # A lattice only holds the paths that its own weights favour, so each grid decodes anew.
            shared = _with_options(pipeline, grid[len(grid) // 2]), grid
            errors += workers.reduce(_count_errors, shared, split(examples, _SHARD_SIZE), "tuning")
        return errors

    return walk(start, errors_on, caution)


def walk(
    start: SearchOptions, errors_on: Callable[[Sequence[SearchOptions]], Ints], caution: float = 0.0
) -> SearchOptions:
    """Centre the grid on its best point, for as long as that lies on its edge and gains.

    Each step from the centre must save `caution` times the square root of the centre's errors.
    """
    earlier, fewest = start, np.inf
    for _ in range(_MAX_GRIDS):
        grid = _grid_around(start)
        errors, centre = errors_on(grid), len(grid) // 2
        if errors[centre] >= fewest:  # two points can each look better on the other's lattices
            return earlier
        price = _LEAST_PRICE + caution * np.sqrt(errors[centre])
        earlier, fewest, best = start, errors[centre], int(np.argmin(_smoothed(errors, price)))
        start = grid[best]
        log.info(
            "acoustic scale %g and word penalty %g make %d errors; the starting values make %d",
            start.acoustic_scale, start.word_ins_penalty, errors[best], errors[centre],
        )  # fmt: skip
        if errors[best] >= errors[centre] or {0, _SIDE - 1}.isdisjoint(divmod(best, _SIDE)):
            return start
    log.warning("the weights have not settled; check that the text of this set matches its audio")
    return start


def _grid_around(centre: SearchOptions) -> list[SearchOptions]:
    return [
        replace(
            centre,
            acoustic_scale=round(centre.acoustic_scale * factor, 5),
            word_ins_penalty=round(centre.word_ins_penalty + step, 5),
        )
        for factor, step in itertools.product(_SCALE_FACTORS, _PENALTY_STEPS)
    ]


def _with_options(pipeline: Pipeline, options: SearchOptions) -> Pipeline:
    assert pipeline.decoder
    decoder = Decoder(pipeline.decoder.fst, pipeline.model, options)
    return replace(pipeline, options=options, decoder=decoder)


def _smoothed(errors: Ints, price: float) -> Floats:
    """Average each point with its neighbours, since a small set's counts are noisy.

    `price` is added for each step from the centre.
    """
    table = np.pad(errors.reshape(_SIDE, -1), 1, mode="edge")
    around = table[:-2, 1:-1] + table[2:, 1:-1] + table[1:-1, :-2] + table[1:-1, 2:]
    steps = np.abs(np.indices(around.shape) - _SIDE // 2).sum(axis=0)
    return np.asarray(table[1:-1, 1:-1] / 2 + around / 8 + price * steps).ravel()


def _hear(
    shared: tuple[Pipeline, Mapping[str, list[str]]], speakers: list[list[Item]]
) -> list[Example]:
    """The front end, which may cost more than the search, runs once for all the grids."""
    pipeline, references = shared
    return [
        Example(utterance.feats, references[item.key])
        for items in speakers
        for item, utterance in zip(items, pipeline.frames([i.source for i in items]), strict=True)
        if item.key in references and utterance.feats is not None
    ]


def _count_errors(
    shared: tuple[Pipeline, Sequence[SearchOptions]], examples: list[Example]
) -> Ints:
    pipeline, grid = shared
    errors = np.zeros(len(grid), np.int64)
    for feats, reference in examples:
        if decoded := pipeline.first_pass(Utterance(feats), Output.LATTICE).decoded:
            by_words: dict[tuple[int, ...], int] = {}
            for number, ids in enumerate(words_on_grid(decoded.lattice, grid)):
                if (key := tuple(ids.tolist())) not in by_words:
                    words = [normalize_word(word) for word in pipeline.spell(key)]
                    by_words[key] = count_errors(list(reference), words).errors
                errors[number] += by_words[key]
    return errors


def words_on_grid(lattice: SortedLattice, grid: Sequence[SearchOptions]) -> Iterator[Ints]:
    """The points of one acoustic scale share a word lattice, which is most of the cost of MBR."""
    for _, points in itertools.groupby(grid, lambda options: options.acoustic_scale):
        row = list(points)
        middle = row[len(row) // 2]
        if not middle.mbr:
            yield from (lattice.best_path(options).words for options in row)
            continue
        parts = list(word_lattices(lattice, middle))
        for options in row:
            more = options.word_ins_penalty - middle.word_ins_penalty
            penalized = [
                (words._replace(costs=words.costs + more * (words.words != 0)), best)
                for words, best in parts
            ]
            yield consensus(lattice, options, penalized).words
