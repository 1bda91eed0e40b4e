"""Dividing a corpus into sets that share no speaker."""

import hashlib
import logging

from ivadapt.corpora.corpus import Sets, Utterance
from ivadapt.corpora.options import CorpusOptions
from ivadapt.errors import IvadaptError

log = logging.getLogger(__name__)

SET_NAMES = {
    "train": "train", "training": "train",
    "dev": "dev", "development": "dev", "val": "dev", "valid": "dev", "validation": "dev",
    "test": "test", "testing": "test", "eval": "test", "evaluation": "test",
}  # fmt: skip


def hold_out(
    utterances: list[Utterance], count: int, seed: int
) -> tuple[list[Utterance], list[Utterance]]:
    """Return (kept, held out), the latter from `count` speakers.

    Speakers are ranked by a hash, so the choice is the same on any machine and in any order.
    """
    speakers = {utterance.speaker for utterance in utterances}
    ranked = sorted(speakers, key=lambda name: hashlib.sha256(f"{seed} {name}".encode()).digest())
    chosen = set(ranked[:count])
    kept = [utterance for utterance in utterances if utterance.speaker not in chosen]
    return kept, [utterance for utterance in utterances if utterance.speaker in chosen]


def complete_sets(sets: Sets, options: CorpusOptions, source: str) -> Sets:
    """Give a corpus that has no test set one, and a dev set too if it is wholly undivided."""
    if "test" in sets or not sets.get("train"):
        return sets
    total = len({utterance.speaker for utterance in sets["train"]})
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
        sets["train"], sets[name] = hold_out(sets["train"], count, options.seed)
        log.info("%s: held out %d of %d speakers as %s", source, count, total, name)
    return sets
