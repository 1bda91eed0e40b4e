"""Short phrases taken from transcribed speech, as a caller might say them, and other sounds."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from ivadapt.features.distortion import signals
from ivadapt.grammar.grammars import GrammarCompiler
from ivadapt.grammar.pronouncing import Pronunciations
from ivadapt.graph.grammar import limits, tree
from ivadapt.graph.grammar.automaton import Automaton, expand
from ivadapt.io.audio.sources import Audio, AudioSource
from ivadapt.io.data.directory import DataDir
from ivadapt.pipeline.passes import Utterance
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.pipeline.transcript import Word

Phrase = tuple[str, ...]

SHORTEST_SECONDS = 0.25  # no word is said alone in less
_MARGIN_SECONDS = 0.3
_WHOLE_WORDS, _MOST_WORDS = 2, 40
_CUTS = (1, 1, 1, 2, 3)  # the clips from each longer utterance, in words


class Clip(NamedTuple):
    """`phrase` is empty for a sound that is no word."""

    phrase: Phrase
    utterance: Utterance


class Clips(NamedTuple):
    """`short` ones were said alone or cut out of the `long` ones, or are `joined` in series."""

    short: list[Clip]
    long: list[Clip]
    joined: list[Clip]
    sounds: list[Clip]


class AlignedUtterance(NamedTuple):
    utterance: Utterance
    words: tuple[Word, ...]

    def cut(self, first: int, end: int) -> Audio:
        """Some of its words, between the pauses that begin and end the whole utterance."""
        words, audio = self.words, self.utterance.audio
        assert audio
        spans = [
            (max(words[0].start - _MARGIN_SECONDS, 0), words[0].start),
            (words[first].start, words[end - 1].end),
            (words[-1].end, words[-1].end + _MARGIN_SECONDS),
        ]
        parts = [audio.samples[round(a * audio.rate) : round(b * audio.rate)] for a, b in spans]
        return Audio(np.concatenate(parts), audio.rate)


def automaton_of(phrases: Iterable[Phrase]) -> Automaton:
    """A list whose words are taken exactly as they are."""
    items = [tree.series(phrase) for phrase in dict.fromkeys(phrases)]
    rule = tree.Rule("phrases", tree.one_of(items, [1.0] * len(items)), True, "the transcripts")
    return expand([rule], {}, rule.where, limits.MAX_ITEMS)


def align(
    compiler: GrammarCompiler,
    sources: Mapping[str, AudioSource],
    texts: Mapping[str, Sequence[str]],
) -> Iterator[AlignedUtterance]:
    """Recognise with a list of all the transcripts, and keep the utterances that get their own."""
    automaton = automaton_of(tuple(texts[key]) for key in sources)
    pipeline = Pipeline.of(
        compiler.directory, compiler.compile(automaton, Pronunciations.of(None)).graph
    )
    for key, source in sources.items():
        [hypothesis] = pipeline.run(pipeline.frames([source]))
        words = () if hypothesis.utterance.fault else pipeline.answer(hypothesis).words
        if [word.text for word in words] == list(texts[key]):
            yield AlignedUtterance(hypothesis.utterance, words)


def make_clips(
    compiler: GrammarCompiler, data: DataDir, count: int, rng: np.random.Generator
) -> Clips:
    """About `count` short clips, from utterances whose words are all in the model's lexicon."""
    pipeline, texts = Pipeline.of(compiler.directory, timed=False), data.text or {}
    clips, by_speaker = Clips([], [], [], []), defaultdict(list)

    def add(kind: list[Clip], phrase: Iterable[str], audio: Audio | AudioSource) -> Audio | None:
        [one] = pipeline.frames([audio])
        if one.feats is not None:
            kind.append(Clip(tuple(phrase), one))
        return one.audio

    sources = data.sources()
    long: dict[str, AudioSource] = {}
    for key in rng.permutation(sorted(sources.keys() & texts.keys())).tolist():
        words = list(texts[key])
        if len(clips.short) + len(_CUTS) * len(long) >= count:
            break
        if 0 < len(words) <= _MOST_WORDS and all(w in compiler.pronouncer.spoken for w in words):
            if len(words) > _WHOLE_WORDS:
                long[key] = sources[key]
            elif audio := add(clips.short, words, sources[key]):
                by_speaker[data.utt2spk[key]].append((words, audio))
    for utterance in align(compiler, long, texts) if long else ():
        timed, words = utterance.words, [word.text for word in utterance.words]
        clips.long.append(Clip(tuple(words), utterance.utterance))
        spans = {(first := int(rng.integers(len(words) - n + 1)), first + n) for n in _CUTS}
        for first, end in sorted(spans):
            if timed[end - 1].end - timed[first].start >= SHORTEST_SECONDS:
                add(clips.short, words[first:end], utterance.cut(first, end))
    for said in by_speaker.values():
        for start in range(0, len(said) - 1, 6):
            phrases, parts = zip(*said[start : start + rng.integers(2, 4)], strict=True)
            samples = np.concatenate([part.samples for part in parts])
            add(clips.joined, chain(*phrases), Audio(samples, parts[0].rate))
    for clip in clips.short[::6]:
        assert clip.utterance.audio
        add(clips.sounds, (), _other_sound(clip.utterance.audio, rng))
    return clips


def _other_sound(speech: Audio, rng: np.random.Generator) -> Audio:
    """Speech played backwards, steady noise, or bursts from a click to a cough, at its level."""
    if (kind := rng.random()) < 0.4:
        return Audio(speech.samples[::-1].copy(), speech.rate)
    length, slope = len(speech.samples), rng.uniform(0, 1)
    samples = signals.noise(length, rng, lambda f: np.maximum(f, 0.005) ** -slope)
    if kind > 0.6:
        since = np.arange(length) - rng.integers(length, size=(rng.integers(1, 4), 1))
        bursts = np.exp(-abs(since) / (speech.rate * 10 ** rng.uniform(-3.5, -0.7))) * (since >= 0)
        samples *= 10 ** rng.uniform(-3, -1.5) + bursts.sum(axis=0)
    gain = signals.level(speech.samples) * 10 ** rng.uniform(-1, 0.5)
    return Audio((gain * samples).astype(np.float32), speech.rate)
