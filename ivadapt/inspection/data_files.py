"""The text files of a data directory, and hypotheses."""

from collections import Counter

import numpy as np

from ivadapt.evaluate.nist_files import read_ctm, read_stm
from ivadapt.inspection.documents import role_of
from ivadapt.inspection.identify import name_pattern
from ivadapt.inspection.source import Source
from ivadapt.inspection.summary import Spread, Summary
from ivadapt.io.data.segments import read_segments
from ivadapt.io.text import read_keyed, read_transcripts, split_fields

_COMMONEST = 8
_MEMBERS = {"spk2utt": "utterances", "clusters*.txt": "speakers"}


def _word_facts(words: list[str]) -> dict[str, object]:
    counts = Counter(words)
    commonest = dict(counts.most_common(_COMMONEST))
    return {"words": len(words), "distinct words": len(counts), "commonest": commonest}


def transcripts(source: Source) -> Summary:
    texts = source.chosen(read_transcripts(source.path))
    summary = Summary("transcripts", role_of(source, "The words of each utterance."), keyed=True)
    summary.facts = {"utterances": len(texts), "empty": sum(not words for words in texts.values())}
    summary.facts |= _word_facts([word for words in texts.values() for word in words])
    rows = ({"key": key, "words": " ".join(words)} for key, words in texts.items())
    summary.add("entries", rows, len(texts), source.options.limit)
    return summary


def keyed_map(source: Source) -> Summary:
    """utt2spk, spk2age and their like."""
    values = source.chosen(read_keyed(source.path))
    summary = Summary("map", role_of(source), {"keys": len(values)}, keyed=True)
    if members := _MEMBERS.get(name_pattern(source)):
        sizes = [len(split_fields(value)) for value in values.values()] or [0]
        summary.facts |= {members: sum(sizes), "fewest": min(sizes), "most": max(sizes)}
    elif (numbers := _as_numbers(source, list(values.values()))) is not None:
        summary.facts |= Spread.of(numbers).facts()
    else:
        counts = Counter(values.values())
        summary.facts["distinct values"] = len(counts)
        summary.facts["commonest"] = dict(counts.most_common(_COMMONEST))
    rows = ({"key": key, "value": value} for key, value in values.items())
    summary.add("entries", rows, len(values), source.options.limit)
    return summary


def _as_numbers(source: Source, values: list[str]) -> np.ndarray | None:
    if source.file_name == "utt2spk":  # speakers are names, even when they are digits
        return None
    try:
        return np.array(values, np.float64)
    except ValueError:
        return None


def segments(source: Source) -> Summary:
    spans = source.chosen(read_segments(source.path))
    summary = Summary("segments", "Where each utterance lies in its recording.", keyed=True)
    recordings = {span.recording for span in spans.values()}
    summary.facts = {"utterances": len(spans), "recordings": len(recordings)}
    if lengths := [span.end - span.start for span in spans.values() if span.end >= 0]:
        summary.facts |= {
            "seconds": sum(lengths),
            "shortest": min(lengths),
            "longest": max(lengths),
        }
    rows = (
        {"key": key, "recording": span.recording, "start": span.start, "end": span.end}
        for key, span in spans.items()
    )
    summary.add("entries", rows, len(spans), source.options.limit)
    return summary


def stm(source: Source) -> Summary:
    spans = read_stm(source.path)
    files = source.chosen(dict.fromkeys(span.file for span in spans))
    spans = [span for span in spans if span.file in files]
    summary = Summary("STM", "Timed reference transcripts, for NIST's sclite.", keyed=True)
    summary.facts = {"segments": len(spans), "files": len(files)}
    summary.facts["speakers"] = len({span.speaker for span in spans})
    summary.facts |= _word_facts([word for span in spans for word in span.words])
    summary.add("segments", (span._asdict() for span in spans), len(spans), source.options.limit)
    return summary


def ctm(source: Source) -> Summary:
    words = read_ctm(source.path)
    files = source.chosen(dict.fromkeys(word.file for word in words))
    words = [word for word in words if word.file in files]
    summary = Summary("CTM", "Recognised words with their times.", keyed=True)
    summary.facts = {"files": len(files), **_word_facts([word.word for word in words])}
    summary.add("words", (word._asdict() for word in words), len(words), source.options.limit)
    return summary
