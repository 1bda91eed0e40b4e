"""Short phrases taken from transcribed speech, as a caller might say them, and other sounds."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.errors import UtteranceError
from ivadapt.features.distortion import signals
from ivadapt.grammar.grammars import GrammarCompiler
from ivadapt.grammar.pronouncing import Pronunciations
from ivadapt.graph.grammar import limits, tree
from ivadapt.graph.grammar.automaton import Automaton, expand
from ivadapt.io.audio.sources import Audio, AudioSource, load_audio
from ivadapt.io.data.directory import DataDir
from ivadapt.pipeline.passes import Utterance
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.pipeline.transcript import Word

Phrase = tuple[str, ...]
Said = tuple[Phrase, Audio]

SHORTEST_SECONDS = 0.25  # no word is said alone in less
_MARGIN_SECONDS = 0.3
_WHOLE_WORDS, _MOST_WORDS = 2, 40
_CUTS = (1, 1, 1, 2, 3)  # the clips from each longer utterance, in words
_STRING_LENGTHS = (2, 3, 5, 10)
_JOINED_SHARE = 0.6  # of the words said alone
_LONGEST_PAUSE = 1.0


class Recording(NamedTuple):
    """Transcribed speech. `utterance` has its frames, if they are known already."""

    phrase: Phrase
    speaker: str
    source: AudioSource
    utterance: Utterance | None = None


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


def automaton_of(phrases: Iterable[Phrase], repeated: bool = False) -> Automaton:
    """A list whose words are taken exactly as they are, or any series of its entries."""
    items = [tree.series(phrase) for phrase in dict.fromkeys(phrases)]
    body = tree.one_of(items, [1.0] * len(items))
    rule = tree.Rule(
        "phrases", tree.repeat(body, 1, None) if repeated else body, True, "the transcripts"
    )
    return expand([rule], {}, rule.where, limits.MAX_ITEMS)


def align(
    compiler: GrammarCompiler,
    sources: Mapping[str, AudioSource],
    texts: Mapping[str, Sequence[str]],
    known: Mapping[str, Utterance | None] | None = None,
) -> Iterator[AlignedUtterance]:
    """Recognise with a list of all the transcripts, and keep the utterances that get their own.

    Frames that are `known` are not computed again.
    """
    automaton = automaton_of(tuple(texts[key]) for key in sources)
    graph = compiler.compile(automaton, Pronunciations.of(None)).graph
    pipeline = Pipeline.of(compiler.directory, graph)
    for key, source in sources.items():
        if audio := _usable_audio(pipeline, source):
            utterance = (known or {}).get(key) or pipeline.frames([audio])[0]
            [hypothesis] = pipeline.run([replace(utterance, audio=audio)])
            words = () if hypothesis.utterance.fault else pipeline.answer(hypothesis).words
            if [word.text for word in words] == list(texts[key]):
                yield AlignedUtterance(hypothesis.utterance, words)


def recordings_of(data: DataDir) -> list[Recording]:
    """Those that have a transcript."""
    texts = data.text or {}
    return [
        Recording(tuple(texts[key]), data.utt2spk[key], source)
        for key, source in data.sources().items()
        if key in texts
    ]


def make_clips(
    compiler: GrammarCompiler, recordings: Sequence[Recording], count: int, rng: np.random.Generator
) -> Clips:
    """About `count` short clips, from recordings whose words are all in the model's lexicon."""
    pipeline, spoken = Pipeline.of(compiler.directory, timed=False), compiler.pronouncer.spoken
    clips, samples = Clips([], [], [], []), list[Audio]()
    by_speaker: dict[str, list[Said]] = defaultdict(list)

    def add(
        kind: list[Clip], phrase: Iterable[str], audio: Audio, known: Utterance | None = None
    ) -> None:
        utterance = known or pipeline.frames([audio])[0]
        if utterance.feats is not None:
            kind.append(Clip(tuple(phrase), replace(utterance, audio=None)))

    long: dict[str, Recording] = {}
    for recording in (recordings[n] for n in rng.permutation(len(recordings))):
        phrase = recording.phrase
        if len(clips.short) + len(_CUTS) * len(long) >= count:
            break
        if not (0 < len(phrase) <= _MOST_WORDS and all(word in spoken for word in phrase)):
            continue
        if len(phrase) > _WHOLE_WORDS:
            long[str(len(long))] = recording
        elif audio := _usable_audio(pipeline, recording.source):
            add(clips.short, phrase, audio, recording.utterance)
            by_speaker[recording.speaker].append((phrase, audio))
            samples.append(audio)
    sources = {key: recording.source for key, recording in long.items()}
    texts = {key: recording.phrase for key, recording in long.items()}
    frames = {key: recording.utterance for key, recording in long.items()}
    for aligned in align(compiler, sources, texts, frames) if long else ():
        timed, words = aligned.words, [word.text for word in aligned.words]
        clips.long.append(Clip(tuple(words), replace(aligned.utterance, audio=None)))
        spans = {(first := int(rng.integers(len(words) - n + 1)), first + n) for n in _CUTS}
        for first, end in sorted(spans):
            if timed[end - 1].end - timed[first].start >= SHORTEST_SECONDS:
                samples.append(aligned.cut(first, end))
                add(clips.short, words[first:end], samples[-1])
    for said in _strings(list(by_speaker.values()), rng):
        phrases, parts = zip(*said, strict=True)
        add(clips.joined, chain(*phrases), _joined(parts, rng))
    for audio in samples[::4]:
        add(clips.sounds, (), _other_sound(audio, rng))
    return clips


def _usable_audio(pipeline: Pipeline, source: AudioSource) -> Audio | None:
    assert pipeline.front_end
    try:
        audio = pipeline.front_end.resampled(load_audio(source))
    except UtteranceError:
        return None
    return audio if len(audio.samples) and np.isfinite(audio.samples).all() else None


def _strings(by_speaker: list[list[Said]], rng: np.random.Generator) -> Iterator[list[Said]]:
    """Runs of one speaker's clips."""
    for said in by_speaker:
        start = 0
        while start < len(said) - 1:
            length = int(rng.choice(_STRING_LENGTHS))
            if rng.random() < _JOINED_SHARE:
                yield said[start : start + length]
            start += length


def _joined(parts: Sequence[Audio], rng: np.random.Generator) -> Audio:
    """The recordings with pauses between them, silent or at their own level of noise."""
    rate, longest = parts[0].rate, _LONGEST_PAUSE * rng.random() ** 2
    level = signals.background_level(parts[0].samples, rate) * (rng.random() < 0.7)
    pieces: list[Floats] = []
    for part in parts:
        pause = round(rate * rng.uniform(0, longest))
        pieces += [part.samples, level * rng.standard_normal(pause, np.float32)]
    return Audio(np.concatenate(pieces), rate)


def _other_sound(speech: Audio, rng: np.random.Generator) -> Audio:
    """Speech played backwards, tones, noise that lasts like a word, or clicks and coughs."""
    if (kind := rng.random()) < 0.2:
        return Audio(speech.samples[::-1].copy(), speech.rate)
    length, slope = len(speech.samples), rng.uniform(0, 1)
    samples = signals.noise(length, rng, lambda f: np.maximum(f, 0.005) ** -slope)
    if kind < 0.3:
        pitches = rng.uniform(100, 2500, (rng.integers(1, 3), 1)) / speech.rate
        samples = 0.01 * samples + np.sin(2 * np.pi * pitches * np.arange(length)).sum(axis=0)
    elif kind < 0.7:  # steady noise never gets past the speech detector, so this starts and stops
        pause = round(speech.rate * rng.uniform(0.1, 0.5))
        samples = np.pad(samples[: round(speech.rate * rng.uniform(0.2, 0.8))], pause)
        samples += 10 ** rng.uniform(-4, -1.5) * rng.standard_normal(len(samples))
    else:
        since = np.arange(length) - rng.integers(length, size=(rng.integers(1, 4), 1))
        bursts = np.exp(-abs(since) / (speech.rate * 10 ** rng.uniform(-3.5, -0.7))) * (since >= 0)
        samples *= 10 ** rng.uniform(-3, -1.5) + bursts.sum(axis=0)
    gain = signals.level(speech.samples) * 10 ** rng.uniform(-1, 0.5)
    return Audio((gain * samples).astype(np.float32), speech.rate)
