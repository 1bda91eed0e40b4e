"""From an utterance's last lattice to a transcript: times, confidence, rejection and n-best."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.features.activity import speech_outside
from ivadapt.graph.grammar.automaton import GARBAGE_WORD
from ivadapt.graph.grammar.matching import Parse
from ivadapt.graph.grammar.phrases import UNKNOWN
from ivadapt.io.audio.sources import Audio
from ivadapt.io.kaldi.fst import Fst
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.model.calibration import Calibration
from ivadapt.model.directory import Graph
from ivadapt.pipeline.confidence import DEFAULT_THRESHOLD, RIVALS, Choice, FrameFit, WatchedScores
from ivadapt.pipeline.passes import widened
from ivadapt.pipeline.transcript import Alternative, Transcript, Word
from ivadapt.search.decoder import PARTIAL, Decoded, Decoder
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.nbest import Sentence, best_sentences, without_word
from ivadapt.search.options import SearchOptions
from ivadapt.search.word_lattice import word_lattices
from ivadapt.search.word_times import WordTimer
from ivadapt.search.words import TimedWord

MAX_NBEST = 100
NO_SENTENCE = "no whole sentence of the grammar fits it, so it has no words"
WRONG_LENGTH = "it has more or fewer digits than the grammar takes"
MISSED_DIGIT = "it has speech between or beside its digits, so one may have been missed"
_FAINTEST_DIGIT = 10**-1.8  # as a share of the power of the loudest
_WIDER_BEAMS = (20.0, 60.0, 300.0)
_WIDER_ACTIVE = 1000
_LONGEST_ENTRY = 20
_STATES_AT_ONCE, _MOST_PENDING = 200, 1000


@dataclass(frozen=True)
class Request:
    """Reject below `threshold`, unless it is None, and give up to `nbest` sentences."""

    threshold: float | None = None
    nbest: int = 1

    @classmethod
    def of(cls, reject: bool | float = False, nbest: int = 1) -> "Request":
        if not isinstance(reject, Real) or not 0 <= reject <= 1:
            raise IvadaptError(f"reject is {reject!r}; give True, False or a threshold from 0 to 1")
        if not isinstance(nbest, Integral) or not 1 <= nbest <= MAX_NBEST:
            raise IvadaptError(f"nbest is {nbest!r}; give a whole number from 1 to {MAX_NBEST}")
        if isinstance(reject, bool):
            return cls(DEFAULT_THRESHOLD if reject else None, int(nbest))
        return cls(float(reject), int(nbest))


def spell(table: SymbolTable, words: Iterable[int]) -> list[str]:
    return [text for word in words if (text := table.symbols[word]) != GARBAGE_WORD]


def _has_few_words_in_a_row(fst: Fst) -> bool:
    """Whether no path has over _LONGEST_ENTRY words, where an n-gram's paths have any number.

    The states with the most words before them go first, so an n-gram is told in a few steps.
    """
    most, pending = np.full(fst.num_states, -1), np.array([fst.start])
    most[fst.start] = 0
    while len(pending) and most[pending[-1]] <= _LONGEST_ENTRY:
        pending, states = pending[:-_STATES_AT_ONCE], pending[-_STATES_AT_ONCE:]
        firsts, counts = fst.offsets[states], fst.offsets[states + 1] - fst.offsets[states]
        arcs = np.repeat(firsts - counts.cumsum() + counts, counts) + np.arange(counts.sum())
        words, targets = most[states].repeat(counts) + (fst.olabels[arcs] != 0), fst.targets[arcs]
        pending = np.union1d(pending[-_MOST_PENDING:], targets[words > most[targets]])
        np.maximum.at(most, targets, words)
        pending = pending[np.argsort(most[pending], kind="stable")]
    return not len(pending)


class Assessment(NamedTuple):
    """The chosen words, the best sentences with those words first, and the measures of both."""

    words: list[TimedWord]
    sentences: list[Sentence]
    of_sentences: Floats
    of_words: Floats


@dataclass(frozen=True, eq=False)
class Answerer:
    """`is_fitted` is false if `calibration` holds only the default weights."""

    graph: Graph
    decoder: Decoder
    timer: WordTimer
    frame_seconds: float
    calibration: Calibration
    is_fitted: bool

    @cached_property
    def _garbage(self) -> int | None:
        return self.graph.words.ids.get(GARBAGE_WORD)

    @cached_property
    def _log_vocabulary(self) -> float:
        return math.log(np.count_nonzero(np.bincount(self.graph.fst.olabels)[1:]) or 1)

    @cached_property
    def is_closed_list(self) -> bool:
        """Whether the graph is a grammar or a list of entries, and not running speech."""
        return bool(self.graph.matcher) or _has_few_words_in_a_row(self.graph.fst)

    def assess(self, decoded: Decoded, scores: WatchedScores) -> Assessment | None:
        """None if there are no words, or a grammar's sentence is unfinished."""
        lattice, options = decoded.lattice, self.decoder.options
        if self.graph.matcher and not decoded.complete:
            return None
        parts = list(word_lattices(lattice, options))
        timed = self.timer.timed_words(lattice, options, parts)
        words = [word for word in timed if word.word != self._garbage]
        if not words:
            return None
        if self._garbage:
            best = self._sentences(lattice, options, RIVALS)
        else:
            best = best_sentences((part for part, _ in parts), RIVALS)
        chosen = Sentence(0.0, tuple(word.word for word in words))
        sentences = [chosen, *(other for other in best if other.words != chosen.words)]
        path = lattice.best_path(options)
        if scores.path and np.array_equal(scores.path.words, path.words):
            path = scores.path  # an adapted pass's states fit these scores worse, for no fault
        fit = FrameFit.of(scores, path.alignment, self.timer, self.frame_seconds)
        for word in timed:
            if word.word == self._garbage:
                fit.excuse(word)
        costs = [sentence.cost for sentence in sentences]
        return Assessment(words, sentences, *fit.measures(words, costs, self._choice(chosen.words)))

    def _choice(self, words: tuple[int, ...]) -> Choice:
        if parse := self._parse(words):
            return Choice(parse.cost / len(words), is_ngram=False)
        return Choice(self._log_vocabulary, is_ngram=True)

    def answer(
        self,
        decoded: Decoded | None,
        scores: WatchedScores | None,
        request: Request,
        seconds: float,
        audio: Audio | None = None,
    ) -> Transcript:
        """`seconds` is the length of the utterance, whose `audio` may not be known."""
        found = self.assess(decoded, scores) if decoded and scores else None
        remarks: tuple[str, ...] = ()
        if decoded and not decoded.complete:
            remarks = (NO_SENTENCE if self.graph.matcher else PARTIAL,)
        nothing = Transcript((Word(UNKNOWN, 0.0, round(seconds, 4), 0.0),), remarks, rejected=True)
        if not (found and decoded and scores):
            if request.threshold is None and not self._is_garbage(decoded):
                parse = self._parse(()) if decoded else None
                return Transcript((), remarks, tags=parse.tags if parse else ())
            return nothing
        parse = self._parse(found.sentences[0].words)
        if self.graph.matcher and not parse:
            # The graph takes any number of digits, so that a string is never trimmed to fit.
            return replace(nothing, remarks=(WRONG_LENGTH,))
        chances = self.calibration.of_sentences(found.of_sentences, scores.handicap)
        confidence = round(float(chances[0]), 4)
        # A stored model that was never fitted keeps giving its words their lattice posteriors.
        of_words = [word.confidence for word in found.words]
        if self.is_fitted or self.graph.matcher or request != Request():
            of_words = self.calibration.of_words(found.of_words, chances[0]).tolist()
        words = tuple(map(self._word, found.words, of_words))
        if request.threshold is not None and audio and self._misses_a_digit(decoded, words, audio):
            return replace(nothing, remarks=(MISSED_DIGIT,))
        likeliest = dict(zip((s.words for s in found.sentences), chances.tolist(), strict=True))
        listed = self._alternatives(likeliest, decoded, scores, request.nbest)
        if request.threshold is not None and confidence < request.threshold:
            unknown = Word(UNKNOWN, words[0].start, words[-1].end, confidence)
            return Transcript((unknown,), remarks, confidence, True, (), listed)
        if parse is None:
            return Transcript(words, remarks, confidence, alternatives=listed)
        remarks += (parse.fault,) if parse.fault else ()
        return Transcript(words, remarks, confidence, False, parse.tags, listed, parse.value)

    def _misses_a_digit(self, decoded: Decoded, words: Sequence[Word], audio: Audio) -> bool:
        """A search can take a short digit for silence, and so make seven into a PIN of six."""
        matcher = self.graph.matcher
        if len(words) < 2 or not (matcher and matcher.has_digits) or self._is_garbage(decoded):
            return False
        spans = [(word.start, word.end) for word in words]
        return speech_outside(audio.samples, audio.rate, spans) > _FAINTEST_DIGIT

    def _is_garbage(self, decoded: Decoded | None) -> bool:
        """Whether speech was heard, and GARBAGE took it."""
        return bool(
            self._garbage
            and decoded
            and self._garbage in decoded.lattice.best_path(self.decoder.options).words
        )

    def _word(self, word: TimedWord, confidence: float) -> Word:
        frames = word.first_frame, word.first_frame + word.num_frames
        start, end = (round(frame * self.frame_seconds, 4) for frame in frames)
        return Word(self.graph.words.symbols[word.word], start, end, round(confidence, 4))

    def _parse(self, words: Iterable[int]) -> Parse | None:
        matcher = self.graph.matcher
        return matcher.parse(spell(self.graph.words, words)) if matcher else None

    def _sentences(
        self, lattice: SortedLattice, options: SearchOptions, count: int
    ) -> list[Sentence]:
        lattice = without_word(lattice, self._garbage) if self._garbage else lattice
        return best_sentences((part for part, _ in word_lattices(lattice, options)), count)

    def _more_sentences(
        self, decoded: Decoded, scores: WatchedScores, count: int
    ) -> Iterator[Sentence]:
        """A clear word leaves no rival in its lattice, so ever wider searches follow that."""
        yield from self._sentences(decoded.lattice, self.decoder.options, count)
        for beam in _WIDER_BEAMS:
            wider = widened(self.decoder, beam, lattice_beam=beam, max_active=_WIDER_ACTIVE)
            lattice, complete = wider.decode(scores, beam)
            yield from self._sentences(lattice, wider.options, count) if complete else ()

    def _alternatives(
        self,
        likeliest: dict[tuple[int, ...], float],
        decoded: Decoded,
        scores: WatchedScores,
        count: int,
    ) -> tuple[Alternative, ...]:
        """Sentences past the `likeliest` share what those leave, so `count` changes no answer."""
        if count == 1:
            return ()
        found = {words: chance for words, chance in likeliest.items() if self._is_sentence(words)}
        best, spare = max(found.values()), (1 - sum(likeliest.values())) / MAX_NBEST
        more = self._more_sentences(decoded, scores, count + 1)
        while len(found) < count and (sentence := next(more, None)):
            if sentence.words not in found and self._is_sentence(sentence.words):
                chance = best * math.exp(self.calibration.sentence.rival * sentence.cost)
                found[sentence.words] = min(chance, spare, *found.values())
        alternatives, scripts_work = [], True
        for words, chance in list(found.items())[:count]:
            text, parse = " ".join(spell(self.graph.words, words)), self._parse(words)
            # An endless script may cost its time limit once, and not once for each sentence.
            scripts_work = scripts_work and not (parse and parse.fault)
            value = parse.value if parse and scripts_work else None
            alternatives.append(
                Alternative(text, round(chance, 4), parse.tags if parse else (), value)
            )
        return tuple(alternatives)

    def _is_sentence(self, words: tuple[int, ...]) -> bool:
        return bool(words and (self._parse(words) or not self.graph.matcher))
