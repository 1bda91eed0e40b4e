"""Recordings, and lists and archives of them. No command in a list is ever run."""

import io
import logging
import os
from collections import Counter
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.inspection import nearby, plots
from ivadapt.inspection.source import Source
from ivadapt.inspection.summary import Entries, Row, Summary
from ivadapt.io.audio import codecs
from ivadapt.io.audio.channels import group_channels
from ivadapt.io.audio.locations import audio_info, locate_audio, parse_call
from ivadapt.io.audio.recording import FULL_SCALE
from ivadapt.io.audio.sources import Audio, AudioSource, load_channels
from ivadapt.io.data.segments import Segment
from ivadapt.io.files import names
from ivadapt.io.files.inputs import open_input

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

_FAULTS_NAMED = 5


def _decoded(content: bytes, name: object) -> tuple[Audio, dict[str, object]]:
    try:
        whole = codecs.decode(io.BytesIO(content), str(name))
    except UtteranceError as error:
        raise IvadaptError(f"{name}: {error}") from None
    samples = whole.samples
    facts: dict[str, object] = {"rate": whole.rate, "channels": samples.shape[1]}
    facts["seconds"] = len(samples) / whole.rate
    if samples.size:
        with np.errstate(all="ignore"):
            levels = np.abs(samples).max(), np.sqrt(np.square(samples).mean(dtype=np.float64))
            peak, rms = (20 * np.log10(np.array(levels) / FULL_SCALE)).round(1)
        clipped = np.count_nonzero(np.abs(samples) >= FULL_SCALE - 1)
        facts |= {"peak dBFS": peak, "rms dBFS": rms, "clipped samples": clipped}
    facts["coding"] = whole.coding
    mixes = group_channels(samples, whole.rate) if samples.shape[1] > 1 else []
    if mixes:
        facts["channels of each voice"] = ["+".join(map(str, mix.channels)) for mix in mixes]
    drawn = np.sum([mix.samples for mix in mixes], axis=0) if mixes else samples[:, 0]
    return Audio(drawn, whole.rate, whole.remarks), facts


def recording(source: Source) -> Summary:
    with open_input(source.path) as stream:
        audio, facts = _decoded(stream.read(), source.path)
    summary = Summary("audio", "A recording.", facts, notes=list(audio.remarks))
    summary.draw = partial(plots.recording, audio, source.file_name)
    return summary


def _totals(rows: list[Row]) -> dict[str, object]:
    known = [row for row in rows if "seconds" in row]
    if not known:
        return {}
    seconds = [row["seconds"] for row in known]
    counted = {
        f"by {what}": dict(Counter(row[what] for row in known)) for what in ("rate", "channels")
    }
    return {"seconds": sum(seconds), "shortest": min(seconds), "longest": max(seconds), **counted}


def audio_table(entries: Entries[bytes]) -> Summary:
    def decoded(key: str, wav: bytes) -> tuple[Audio, dict[str, object]]:
        return _decoded(wav, f"{entries.source.path}: key {key}")

    rows: list[Row] = [{"key": key, **decoded(key, wav)[1]} for key, wav in entries]
    summary = Summary("recordings", "A WAV file for each key.", _totals(rows))
    summary.add("entries", rows, limit=entries.source.options.limit)
    summary.draw = partial(plots.recording, decoded(*entries.first)[0], entries.first[0])
    return summary


def _readable(location: str, folder: Path | None) -> str:
    """A location that our own code decodes, without starting any program."""
    located = locate_audio(location, folder)
    if (command := names.input_command(located)) is None:
        path = names.split_offset(located)[0]
    elif (call := parse_call(command)) and not call.downstream:
        path = call.path
    else:
        raise UtteranceError("is made by a command, which was not run")
    if not os.path.isfile(path) or names.input_command(path) is not None:
        raise UtteranceError(f"{path} is missing, or is not a plain file")
    return located


def audio_list(source: Source, locations: Mapping[str, str]) -> Summary:
    rows: list[Row] = []
    faults = []
    for key, location in locations.items():
        try:
            info = audio_info(_readable(location, source.folder))._asdict()
        except IvadaptError as error:
            info = {}
            faults.append(f"{key}: {error}")
        rows.append({"key": key, **info, "location": location})
    summary = Summary("list of recordings", "Where the audio of each key is.", keyed=True)
    summary.facts = {"entries": len(rows), **_totals(rows), "unread": len(faults)}
    summary.add("entries", rows, limit=source.options.limit)
    summary.notes = faults[:_FAULTS_NAMED]
    if first := next((row for row in rows if "seconds" in row), None):
        summary.draw = partial(_draw_listed, source, first["key"], first["location"])
    return summary


def _draw_listed(source: Source, key: str, location: str, figure: "Figure") -> None:
    plots.recording(load_channels(AudioSource(_readable(location, source.folder)))[0], key, figure)


def utterance_audio(source: Source, key: str) -> Audio | None:
    """The audio behind a table's entry, from --data or a data directory nearby."""

    def has_key(folder: Path) -> bool:
        return key in (
            nearby.keyed_file(folder, "segments") or nearby.keyed_file(folder, "wav.scp")
        )

    folder = nearby.find_data(source, has_key, "wav.scp")
    if folder is None:
        log.info("no audio for %s was found nearby; --data adds its spectrogram", key)
        return None
    if not has_key(folder):
        raise IvadaptError(f"{folder}: has no audio for {key}; give --data the table's own set")
    line = nearby.keyed_file(folder, "segments").get(key)
    span = Segment.parse(line) if line else Segment(key, 0.0, -1.0)
    try:
        location = _readable(nearby.keyed_file(folder, "wav.scp").get(span.recording, ""), folder)
        return load_channels(AudioSource(location, span.start, span.end, span.channel))[0]
    except UtteranceError as error:
        log.warning("%s: no spectrogram is drawn: its audio in %s: %s", key, folder, error)
        return None
