"""What the `transcribe` command prints for files, a data directory, or names as they arrive."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.pipeline.transcript import Place, ctm_lines, json_line, text_line
from ivadapt.recognizer.batch import Batch, Item, Outcome, Result, file_source
from ivadapt.tally import Tally

log = logging.getLogger(__name__)

_TIMES_A_REMARK_IS_SHOWN = 5


class OutcomeLog:
    """Names each fault, and a remark that many utterances share only a few times."""

    def __init__(self) -> None:
        self._tally = Tally()
        self._remarks = Counter[str]()
        self._fallbacks = 0

    def record(self, key: str, outcome: Outcome) -> None:
        self._fallbacks += outcome.fell_back
        for remark in outcome.transcript.remarks:
            self._remarks[remark] += 1
            is_common = "resampled" in remark or "mixed" in remark
            if not is_common or self._remarks[remark] <= _TIMES_A_REMARK_IS_SHOWN:
                log.warning("%s: %s", key, remark)
        if outcome.fault:
            self._tally.skip(key, outcome.fault)
        else:
            self._tally.done += 1

    def finish(self, source: str, all_needed: bool = False) -> None:
        """Fail if most utterances were lost, as a stage over a table does, or else if any was."""
        for remark, count in self._remarks.items():
            if count > _TIMES_A_REMARK_IS_SHOWN:
                log.warning("%d utterances in all: %s", count, remark)
        if self._fallbacks:
            log.info("%d utterances had too little evidence, and stay unadapted", self._fallbacks)
        self._tally.finish(source)
        if all_needed and (lost := len(self._tally.lost)):
            raise IvadaptError(
                f"{lost} of {lost + self._tally.done} files could not be recognised; "
                "mend the faults named above and run again"
            )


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


def answer_names(
    transcribe: Callable[[Batch], Iterable[Result]], names: Iterable[str], channel: int | None
) -> Iterator[Result]:
    """One result for each name, as soon as it is read; an unreadable file gets one too."""
    for name in names:
        if "\0" in name:
            raise IvadaptError("standard input holds no file names; if it is audio, add --live")
        [result] = transcribe(Batch([file_item(name, channel)]))
        if fault := result.outcomes[0].fault:
            log.warning("%s: %s", result.key, fault)
        yield result


def result_lines(
    results: Iterable[Result], form: str, place: Callable[[str], Place], data: Path | None
) -> Iterator[str]:
    """Each result's lines. Afterwards a lost file is an error; `data` may lose a few."""
    outcome_log = OutcomeLog()
    for key, _, [outcome] in results:
        outcome_log.record(key, outcome)
        transcript = outcome.transcript
        if form == "json":
            faults = (outcome.fault,) if outcome.fault else ()
            yield json_line(key, replace(transcript, remarks=transcript.remarks + faults))
        else:
            yield ctm_lines(place(key), transcript) if form == "ctm" else text_line(key, transcript)
    outcome_log.finish(str(data or "the audio"), all_needed=data is None)
