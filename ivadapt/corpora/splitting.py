"""Dividing a corpus into sets that share no speaker."""

import hashlib
import logging
import re
from collections.abc import Callable
from operator import attrgetter

from ivadapt.corpora.corpus import Sets, Utterance
from ivadapt.corpora.options import CorpusOptions
from ivadapt.errors import IvadaptError

log = logging.getLogger(__name__)

SET_NAMES = {
    "train": "train", "training": "train",
    "dev": "dev", "development": "dev", "val": "dev", "valid": "dev", "validation": "dev",
    "test": "test", "testing": "test", "eval": "test", "evaluation": "test",
}  # fmt: skip


def set_named_in(name: str) -> str:
    """The set that a name such as train-clean-100 or cuts_dev means, if it means just one."""
    sets = {SET_NAMES[word] for word in re.split("[^a-z]+", name.lower()) if word in SET_NAMES}
    # Common Voice's first release has cv-valid-train and cv-valid-test.
    return sets.pop() if len(sets := sets - {"dev"} or sets) == 1 else ""


def hold_out(
    utterances: list[Utterance],
    count: int,
    seed: int,
    unit: Callable[[Utterance], str] = attrgetter("speaker"),
) -> tuple[list[Utterance], list[Utterance]]:
    """Return (kept, held out), the latter from `count` speakers, or other units.

    Speakers are ranked by a hash, so the choice is the same on any machine and in any order.
    """
    units = {unit(utterance) for utterance in utterances}
    ranked = sorted(units, key=lambda name: hashlib.sha256(f"{seed} {name}".encode()).digest())
    chosen = set(ranked[:count])
    kept = [utterance for utterance in utterances if unit(utterance) not in chosen]
    return kept, [utterance for utterance in utterances if unit(utterance) in chosen]


def complete_sets(sets: Sets, options: CorpusOptions, source: str, is_loose: bool) -> Sets:
    """Give a corpus that has no test set one, and a dev set too if it is wholly undivided.

    Loose recordings may be one published part, such as dev-clean, or all by one speaker.
    """
    if is_loose and sets and "train" not in sets:
        name = min(sets)
        log.warning("%s: has no training set, so its %s set serves as that", source, name)
        sets = {"train" if key == name else key: utterances for key, utterances in sets.items()}
    if "test" in sets or not sets.get("train"):
        return sets
    units, unit = "speakers", attrgetter("speaker")
    if is_loose and len(set(map(unit, sets["train"]))) == 1 < len(sets["train"]):
        log.warning("%s: has one speaker, so its error rates hold for no other voice", source)
        units, unit = "utterances", attrgetter("key")
    total = len(set(map(unit, sets["train"])))
    if total < 2:
        raise IvadaptError(
            f"{source}: has one speaker and no test set, so no speaker can be held out; "
            "add speakers, or divide the corpus into train and test yourself"
        )
    counts = {"test": max(1, round(options.test_share * total))}
    if "dev" not in sets and options.dev_share > 0 and total - counts["test"] >= 2:
        counts["dev"] = max(1, min(round(options.dev_share * total), total - counts["test"] - 1))
    sets = dict(sets)
    for name, count in counts.items():
        sets["train"], sets[name] = hold_out(sets["train"], count, options.seed, unit)
        log.info("%s: held out %d of %d %s as %s", source, count, total, units, name)
    return sets
