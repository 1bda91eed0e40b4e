"""Which recordings are held out of training, so that a model can be checked on them."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import chain, zip_longest
from typing import NamedTuple

from ivadapt.corpora.corpus import Corpus, Utterance, names_speakers
from ivadapt.evaluate.training_report import HeldOutKind
from ivadapt.features.distortion.calls import seeded

FOLDS = 4
ENOUGH_WORDS = 1000
MOST_SECONDS = 1200  # of held-out speech
_FEWEST_DEV_WORDS = 200
_FEWEST_UTTERANCES = 4
_LARGEST_FOLD = 0.6  # a model of what is left would say little of the whole
_HALVED_SECONDS = 600  # below this, four folds would cost several times the model itself
_SMALL_CORPUS_SECONDS = 1800  # above this, a further fold is not worth a further training


class Fold(NamedTuple):
    """The recordings that a model is trained on, and those that it is checked on."""

    trained: list[Utterance]
    held_out: list[Utterance]


class CheckPlan(NamedTuple):
    """The one fold of the kind `dev` trains on everything, so its model is the final one."""

    kind: HeldOutKind
    folds: list[Fold]


def plan_check(corpus: Corpus) -> CheckPlan:
    """Use the corpus's dev set if it has enough new voices; else hold out speakers, or takes."""
    training, dev = corpus.training, corpus.sets.get("dev", [])
    speakers = {utterance.speaker for utterance in training}
    strangers = [utterance for utterance in dev if utterance.speaker not in speakers]
    if count_words(strangers) >= _FEWEST_DEV_WORDS or (strangers and len(speakers) == 1):
        return CheckPlan("dev", [Fold(list(training), even_sample(strangers, MOST_SECONDS))])
    if len(training) < _FEWEST_UTTERANCES:
        return CheckPlan("takes", [])
    if not names_speakers(training):
        return CheckPlan("recordings", _enough_folds(training, _take_groups(training)))
    by_speaker = _speaker_groups(training)
    # A few words of a second voice cannot stand for new callers.
    if count_words(list(chain(*by_speaker))) >= min(count_words(training) / 10, ENOUGH_WORDS / 2):
        return CheckPlan("speakers", _enough_folds(training, by_speaker))
    return CheckPlan("takes", _enough_folds(training, _take_groups(training)))


def count_words(utterances: Sequence[Utterance]) -> int:
    return sum(len(utterance.words) for utterance in utterances)


def count_seconds(utterances: Sequence[Utterance]) -> float:
    """Audio that a command gives has no known length, so its words stand in."""
    return sum(utterance.seconds or 0.5 * (len(utterance.words) + 1) for utterance in utterances)


def even_sample(utterances: Sequence[Utterance], seconds: float) -> list[Utterance]:
    """About `seconds` of the recordings, taken from each speaker in turn, in the order given."""
    by_speaker = defaultdict(list)
    for place in seeded(0, "sample").permutation(len(utterances)).tolist():
        by_speaker[utterances[place].speaker].append(place)
    chosen = []
    for place in chain.from_iterable(zip_longest(*by_speaker.values())):
        if place is not None and seconds > 0:
            chosen.append(place)
            seconds -= count_seconds([utterances[place]])
    return [utterances[place] for place in sorted(chosen)]


def _num_groups(training: Sequence[Utterance]) -> int:
    return max(FOLDS, min(count_words(training) // ENOUGH_WORDS, 10))


def _speaker_groups(training: Sequence[Utterance]) -> list[list[Utterance]]:
    """Groups of about one size, those with the most speakers first. A few minutes are halved."""
    by_speaker = defaultdict(list)
    for utterance in training:
        by_speaker[utterance.speaker].append(utterance)

    def dealt(count: int) -> list[list[Utterance]]:
        groups: list[list[Utterance]] = [[] for _ in range(count)]
        for own in sorted(by_speaker.values(), key=len, reverse=True):
            min(groups, key=len).extend(own)
        return [group for group in groups if 0 < len(group) <= _LARGEST_FOLD * len(training)]

    groups = dealt(2)
    if len(groups) < 2 or count_seconds(training) > _HALVED_SECONDS:
        groups = dealt(_num_groups(training))
    return sorted(groups, key=lambda group: -len({utterance.speaker for utterance in group}))


def _take_groups(training: Sequence[Utterance]) -> list[list[Utterance]]:
    """The takes of one transcript are dealt to different groups."""
    takes = sorted(Counter(utterance.words for utterance in training).values())
    usual = takes[len(takes) // 2]
    count = usual if 1 < usual < FOLDS else _num_groups(training)
    dealt = sorted(training, key=lambda utterance: utterance.words)
    return [dealt[start::count] for start in range(count)]


def _enough_folds(training: Sequence[Utterance], groups: list[list[Utterance]]) -> list[Fold]:
    """A small corpus holds out every group in turn; a large one stops at enough words."""
    is_small = count_seconds(training) <= _SMALL_CORPUS_SECONDS
    folds, words = [], 0
    for group in groups[:FOLDS]:
        left_out = {utterance.key for utterance in group}
        trained = [utterance for utterance in training if utterance.key not in left_out]
        folds.append(Fold(trained, even_sample(group, MOST_SECONDS / (FOLDS if is_small else 1))))
        words += count_words(folds[-1].held_out)
        if words >= ENOUGH_WORDS and not is_small:
            break
    return folds
