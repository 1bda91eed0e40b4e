"""Dividing a corpus into sets that share no speaker."""

import hashlib
import logging
from collections.abc import Callable
from operator import attrgetter

from ivadapt.corpora.corpus import SETS, Corpus, Sets, Utterance
from ivadapt.corpora.options import USUAL_SHARE, CorpusOptions
from ivadapt.errors import IvadaptError

log = logging.getLogger(__name__)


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


def complete_sets(corpus: Corpus, options: CorpusOptions, source: str) -> Sets:
    """Hold out the sets that the corpus lacks: test always, and dev if asked or if it has neither.

    A corpus may be one published part, such as dev-clean, or all by one speaker.
    """
    sets = dict(corpus.sets)
    if "train" not in sets and (corpus.loosely_typed or len(sets) == 1):
        log.warning("%s: has no training set, so its %s set serves as that", source, min(sets))
        sets["train"] = sets.pop(min(sets))
    shares = _shares(sets, options, corpus.usual_dev_share, source)
    if not shares or not sets.get("train"):
        return sets
    units, unit = "speakers", attrgetter("speaker")
    if corpus.loosely_typed and len(set(map(unit, sets["train"]))) == 1 < len(sets["train"]):
        log.warning("%s: has one speaker, so its error rates hold for no other voice", source)
        units, unit = "utterances", attrgetter("key")
    total = left = len(set(map(unit, sets["train"])))
    for name, share in shares.items():
        count = min(max(round(share * total), 1), left - 1)
        if name == "dev" and options.dev_share is None and "test" not in shares:
            count = round(share * total)
        if count:
            sets["train"], sets[name] = hold_out(sets["train"], count, options.seed, unit)
            log.info("%s: held out %d of %d %s as %s", source, count, total, units, name)
            left -= count
            heard = {u.copy_of or u.key for u in sets["train"]}
            for leaked in [u for u in sets[name] if (u.copy_of or u.key) in heard]:
                log.warning("%s: left out of %s, as train has the same audio", leaked.audio, name)
                sets[name].remove(leaked)
        elif name == "test" or options.dev_share:
            raise IvadaptError(
                f"{source}: has one speaker to train on and no {name} set, so no speaker can be "
                f"held out; add speakers, or divide the corpus into train and {name} yourself"
            )
    return {name: sets[name] for name in SETS if name in sets}


def _shares(sets: Sets, options: CorpusOptions, dev_share: float, source: str) -> dict[str, float]:
    """The share to hold out for each set. An option that would have no effect is refused."""
    asked = {"test": options.test_share, "dev": options.dev_share}
    usual = {"test": USUAL_SHARE, "dev": dev_share if "test" in sets else USUAL_SHARE}
    shares = {}
    for name, share in asked.items():
        if name in sets and share is not None:
            raise IvadaptError(f"{source}: has a {name} set of its own; leave out --{name}-share")
        if name not in sets and (share := usual[name] if share is None else share):
            shares[name] = share
    if options.seed and not shares:
        raise IvadaptError(f"{source}: is divided already, so --seed chooses nothing; leave it out")
    return shares
