"""Leading volunteers through the prompts, and keeping their takes."""

import dataclasses
import time
from pathlib import Path

import numpy as np

from ivadapt.corpora.files import NOTE_SUFFIX
from ivadapt.corpora.loose import speaker_id
from ivadapt.corpora.notes import (
    RECORDED,
    Note,
    audio_of,
    locked,
    new_name,
    read_notes,
    write_note,
    write_recording,
)
from ivadapt.corpora.takes import measure
from ivadapt.io.audio.recording import FULL_SCALE
from ivadapt.io.audio.sources import Audio, resample

MAX_SECONDS = 45
STORED_RATE = 16_000

_LEAST_SECONDS = 0.3
_LEAST_PEAK = 200  # 44 dB under full scale
_LEAST_SWING = 8.0  # dB; the noise of a room varies less
_MOST_AT_FULL_SCALE = 0.001  # of the samples


def fault_of(audio: Audio) -> str | None:
    """What to tell the volunteer, if the take is not worth keeping."""
    samples = np.trim_zeros(audio.samples)  # a microphone gives zeros while it starts
    take = measure(Audio(samples, audio.rate))
    if audio.seconds < _LEAST_SECONDS:
        return "That was too short. Start recording, say it, and then wait a moment."
    if take.is_silent:
        return "That was silence. Check that the microphone is on, and not muted."
    is_overloaded = np.mean(np.abs(samples) >= 0.99 * FULL_SCALE) > _MOST_AT_FULL_SCALE
    if is_overloaded or (take.is_badly_clipped and not take.is_steady):
        return "That was too loud, and it clipped. Move back a little, and say it again."
    if take.peak < _LEAST_PEAK or take.swing < _LEAST_SWING:
        return "That was silence, or too quiet to use. Move closer, and say it again."
    return None


class Recorder:
    """A volunteer says every prompt once, and then all again, `takes` times in all."""

    def __init__(self, folder: Path, prompts: list[str], takes: int) -> None:
        self._folder, self.prompts, self.takes = folder, prompts, takes

    def done(self, speaker: str) -> list[tuple[str, int]]:
        """The prompt and number of each take that this volunteer has made."""
        return [(note.prompt, note.take) for note in self._kept(speaker).values()]

    def keep(self, speaker: str, prompt: str, take: int, audio: Audio) -> None:
        """Store a take. One that it replaces stays on disk, but is marked as dropped."""
        now = time.time()
        note = Note(speaker, prompt, "prompt", time=round(now, 3), prompt=prompt, take=take)
        audio = resample(audio, min(audio.rate, STORED_RATE))
        with locked(self._folder):
            earlier = self._kept(speaker)
            path = self._home(speaker) / (new_name(now) + NOTE_SUFFIX)
            write_recording(path, note, audio.samples, audio.rate)
            for path, old in earlier.items():
                if (old.prompt, old.take) == (prompt, take):
                    write_note(path, dataclasses.replace(old, dropped=True))

    def _home(self, speaker: str) -> Path:
        return self._folder / RECORDED / speaker_id(speaker).replace(".", "-")

    def _kept(self, speaker: str) -> dict[Path, Note]:
        return {
            path: note
            for path, note in read_notes(self._home(speaker)).items()
            if not note.dropped
            and speaker_id(note.speaker) == speaker_id(speaker)
            and audio_of(path).exists()
        }
