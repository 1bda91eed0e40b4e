"""Making one corpus of several."""

import dataclasses
from collections import Counter

from ivadapt.corpora.corpus import SETS, Corpus, Utterance
from ivadapt.errors import IvadaptError
from ivadapt.graph.dictionary import Dictionary


def merge(parts: list[Corpus]) -> Corpus:
    """Join the sets of one name. A speaker's name means one person throughout."""
    merged = Corpus(" ".join(dict.fromkeys(part.about for part in parts)), {})
    merged.form = "; ".join(dict.fromkeys(part.form for part in parts))
    merged.loosely_typed = any(part.loosely_typed for part in parts)
    merged.is_published = all(part.is_published for part in parts)
    merged.usual_dev_share = max(part.usual_dev_share for part in parts)
    merged.lm = next((part.lm for part in parts if part.lm), None)
    merged.raw_rate = next((part.raw_rate for part in parts if part.raw_rate), None)
    merged.dictionary = _merged_dictionary([part.dictionary for part in parts if part.dictionary])
    for name in SETS:
        if any(name in part.sets for part in parts):
            merged.sets[name] = [u for part in parts for u in part.sets.get(name, ())]
            number_namesakes([merged.sets[name]])
    for part in parts:
        merged.unlabelled += part.unlabelled
        merged.passed_over |= part.passed_over
        merged.attachments |= part.attachments
        for table, values in part.extras.items():
            merged.extras[table] = values | merged.extras.get(table, {})
    return merged


def number_namesakes(groups: list[list[Utterance]]) -> None:
    """Add a number to each key or recording's name that has come before, in any of the lists."""
    keys: Counter[str] = Counter()
    recordings: dict[str, dict[str, int]] = {}

    def renamed(utterance: Utterance) -> Utterance:
        keys[utterance.key] += 1
        key, segment = _numbered(utterance.key, keys[utterance.key]), utterance.segment
        namesakes = recordings.setdefault(segment.recording if segment else key, {})
        number = namesakes.setdefault(utterance.audio, len(namesakes) + 1)
        if segment:
            segment = dataclasses.replace(segment, recording=_numbered(segment.recording, number))
        return dataclasses.replace(utterance, key=key, segment=segment)

    for utterances in groups:
        utterances[:] = map(renamed, utterances)


def _numbered(name: str, number: int) -> str:
    return name if number == 1 else f"{name}~{number}"


def _merged_dictionary(dictionaries: list[Dictionary]) -> Dictionary | None:
    if not dictionaries:
        return None
    merged, *others = dictionaries
    for other in others:
        common = merged.words & other.words
        differing = [w for w in common if merged.lexicon[w].keys().isdisjoint(other.lexicon[w])]
        if 2 * len(differing) > len(common):
            raise IvadaptError(
                f"the corpora's lexicons pronounce {len(differing)} word(s) differently, such as "
                f"{min(differing)!r}; give one for all with --lexicon"
            )
        for word, phones in other.entries:
            merged.add(word, phones, other.lexicon[word][phones])
        merged.list_new_phones()
    return merged
