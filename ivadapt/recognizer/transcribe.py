"""Transcribing files, a data directory, or names as they arrive."""

import logging
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.io.audio.sources import AudioSource
from ivadapt.model.systems import System
from ivadapt.parallel.workers import Workers
from ivadapt.pipeline.pipeline import Pipeline
from ivadapt.pipeline.transcript import Place, ctm_lines, json_line, text_line
from ivadapt.recognizer.batch import Batch, Item, Outcome, compare_systems, recognize_batch
from ivadapt.tally import Tally

log = logging.getLogger(__name__)

_TIMES_A_REMARK_IS_SHOWN = 5


class OutcomeLog:
    """Names each fault as it happens, and a remark that many utterances share only a few times."""

    def __init__(self) -> None:
        self._tally = Tally()
        self._remarks: dict[str, int] = {}
        self._fallbacks = 0

    def record(self, key: str, outcome: Outcome) -> None:
        self._fallbacks += outcome.fell_back
        for remark in outcome.transcript.remarks:
            self._remarks[remark] = self._remarks.get(remark, 0) + 1
            is_common = "resampled" in remark or "mixed down" in remark
            if not is_common or self._remarks[remark] <= _TIMES_A_REMARK_IS_SHOWN:
                log.warning("%s: %s", key, remark)
        if outcome.fault:
            self._tally.skip(key, outcome.fault)
        else:
            self._tally.done += 1

    def finish(self, source: str) -> None:
        for remark, count in self._remarks.items():
            if count > _TIMES_A_REMARK_IS_SHOWN:
                log.warning("%d utterances in all: %s", count, remark)
        if self._fallbacks:
            log.info("%d utterances had too little evidence, and stay unadapted", self._fallbacks)
        self._tally.finish(source)


def file_source(name: str | os.PathLike[str], channel: int | None) -> AudioSource:
    """A name that no file has must not go on to be read as Kaldi's `command |`."""
    path, fault = os.path.abspath(name), None
    if not os.path.exists(path):
        fault = f"{name}: no such file; check the path"
    elif os.path.isdir(path):
        fault = f"{name}: is a folder; give its files, or a data directory with --data"
    return AudioSource(path, channel=channel, fault=fault)


def file_item(name: str, channel: int | None) -> Item:
    """The key is the name without its extension; white space would split it, so becomes `_`."""
    key = re.sub(r"\s", "_", Path(name).stem) or "_"
    return Item(key, file_source(name, channel))


def batch_of_files(names: Sequence[str], channel: int | None) -> Batch:
    items = [file_item(name, channel) for name in names]
    first_names: dict[str, str] = {}
    for name, item in zip(names, items, strict=True):
        if item.key in first_names:
            raise IvadaptError(
                f"{first_names[item.key]} and {name} would both get the key {item.key}; "
                "rename one, or list them in a wav.scp and use --data"
            )
        first_names[item.key] = name
    return Batch(items)


def transcribe_batch(
    pipeline: Pipeline, system: System, batch: Batch, form: str, workers: Workers, source: str
) -> Iterator[str]:
    """Each utterance's lines, in order."""
    outcome_log = OutcomeLog()
    for key, _, [outcome] in recognize_batch(pipeline, [system], batch, workers):
        outcome_log.record(key, outcome)
        yield _format(form, key, batch.place(key), outcome)
    outcome_log.finish(source)


def answer_names(
    pipeline: Pipeline, system: System, names: Iterable[str], form: str, channel: int | None
) -> Iterator[str]:
    """One answer a name, as soon as it is read; an unreadable file gets one too."""
    outcome_log = OutcomeLog()
    for name in names:
        if "\0" in name:
            raise IvadaptError("standard input holds no file names; if it is audio, add --live")
        item = file_item(name, channel)
        [[outcome]] = compare_systems(pipeline, [system], pipeline.frames([item.source]))
        if outcome.fault:
            log.warning("%s: %s", item.key, outcome.fault)
        outcome_log.record(item.key, outcome)
        yield _format(form, item.key, Place(item.key), outcome)
    outcome_log.finish("standard input")


def _format(form: str, key: str, place: Place, outcome: Outcome) -> str:
    transcript = outcome.transcript
    if form == "json":
        remarks = (*transcript.remarks, outcome.fault) if outcome.fault else transcript.remarks
        return json_line(key, replace(transcript, remarks=remarks))
    return ctm_lines(place, transcript) if form == "ctm" else text_line(key, transcript)
