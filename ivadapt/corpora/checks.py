"""What is verified of every corpus before any of it is written."""

import dataclasses
import logging
import math
import os
from collections import Counter
from itertools import combinations

from tqdm import tqdm

from ivadapt.corpora.corpus import Corpus, Sets, Utterance, names_speakers
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.io.audio.locations import AudioInfo, audio_info, command_of, parse_call
from ivadapt.io.audio.sources import overrun_fault
from ivadapt.io.files.names import input_command
from ivadapt.tally import Tally

log = logging.getLogger(__name__)


def drop_unusable(corpus: Corpus, tally: Tally) -> None:
    """Leave out the utterances whose audio does not open, and note the others' rate and length."""
    infos: dict[str, AudioInfo | None] = {}

    def usable(utterances: list[Utterance], name: str) -> list[Utterance]:
        kept = []
        for utterance in tqdm(utterances, desc=name, unit="utt", disable=None, leave=False):
            with tally.attempt(utterance.key):
                if utterance.audio not in infos:
                    infos[utterance.audio] = _info(utterance.audio, corpus)
                kept.append(_measured(utterance, infos[utterance.audio]))
        return kept

    corpus.sets = {name: usable(utterances, name) for name, utterances in corpus.sets.items()}
    corpus.unlabelled = usable(corpus.unlabelled, "unlabelled")


def check_keys(sets: Sets, source: str) -> None:
    for utterances in sets.values():
        for key, count in Counter(utterance.key for utterance in utterances).most_common(1):
            if count > 1:
                places = " and ".join(u.audio for u in utterances if u.key == key)
                raise IvadaptError(f"{source}: {key} names both {places}; rename or remove one")


def check_sets(sets: Sets, source: str) -> None:
    """Refuse empty sets and a recording that is in two, and warn of a speaker who is."""
    for name in ("train", *sets):
        if not sets.get(name):
            raise IvadaptError(
                f"{source}: the {name} set has no usable utterance; add some, or mend those named"
            )
    for first, second in combinations(sets, 2):
        sources = {utterance.source for utterance in sets[first]}
        if common := [u.key for u in sets[second] if u.source in sources]:
            raise IvadaptError(
                f"{source}: {first} and {second} share {len(common)} recording(s), such as "
                f"{common[0]}; keep each in one set"
            )
        if speakers := {u.speaker for u in sets[first]} & {u.speaker for u in sets[second]}:
            log.warning(
                "%s and %s share %d speaker(s), such as %s; error rates will flatter the model",
                *(first, second, len(speakers), min(speakers)),
            )


def shared_voices(sets: Sets) -> str:
    """A sentence for reports, if the held-out sets may have voices that the training set has."""
    heard = {utterance.speaker for utterance in sets["train"]}
    held_out = {u.speaker for name, each in sets.items() if name != "train" for u in each}
    if shared := heard & held_out:
        fault = f"{len(shared)} of the {len(held_out)} held-out speaker(s) are also trained on"
    elif len(heard) > 1 and not names_speakers(sets["train"]):
        fault = "The corpus names no speakers, so its sets may share voices"
    else:
        return ""
    return f"{fault}, and error rates on new voices may be higher."


def _info(location: str, corpus: Corpus) -> AudioInfo | None:
    """The audio's rate and length; None for a command, which is not run yet."""
    if "\n" in location or "\r" in location or not _is_unicode(location):
        raise UtteranceError(f"{location!r} cannot be written in wav.scp; rename the file")
    if not corpus.has_commands and input_command(location) is not None:
        raise UtteranceError(f"{location}: a command is never run from a list; name an audio file")
    if (command := command_of(location)) is not None:
        call = parse_call(command)
        return audio_info(location) if call and call.only_converts else None
    if (rate := corpus.raw_rate) and location.endswith(".raw"):
        return AudioInfo(rate, 1, os.path.getsize(location) / 2 / rate)
    return audio_info(location)


def _measured(utterance: Utterance, info: AudioInfo | None) -> Utterance:
    start, end = utterance.source.start, utterance.source.end
    if utterance.segment and (
        fault := utterance.segment.fault()
        or overrun_fault(start, end, info.seconds if info else math.inf)
    ):
        raise UtteranceError(fault)
    if info is None:
        return utterance
    seconds = (info.seconds if end < 0 else min(end, info.seconds)) - start
    return dataclasses.replace(utterance, seconds=seconds, rate=info.rate)


def _is_unicode(name: str) -> bool:
    return not any("\ud800" <= character <= "\udfff" for character in name)
