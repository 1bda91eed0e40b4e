"""The espeak-ng synthesiser, through the library that espeakng-loader ships."""

import ctypes
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError

LANGUAGE = "en-us"

# From espeak-ng's speak_lib.h.
_SYNCHRONOUS, _DO_NOT_EXIT, _UTF8, _CHARACTER_POSITION, _IPA = 2, 0x8000, 1, 1, 0x02
_RATE, _PITCH, _PITCH_RANGE = 1, 3, 4
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)
_BUFFER_MILLISECONDS = 2000


class Synthesiser:
    """espeak-ng keeps its state in globals, so a process can use only one at a time."""

    def __init__(self, library: ctypes.CDLL, rate: int) -> None:
        self.rate = rate
        self._library = library
        self._chunks: list[bytes] = []
        self._callback = _CALLBACK(self._collect)  # the library does not keep it alive
        library.espeak_SetSynthCallback(self._callback)
        library.espeak_TextToPhonemes.restype = ctypes.c_char_p
        self._select(LANGUAGE)

    def set_voice(self, variant: str, words_per_minute: int, pitch: int, pitch_range: int) -> None:
        """Pitch and its range run from 0 to 100, around the variant's own at 50."""
        self._select(f"{LANGUAGE}+{variant}")
        settings = {_RATE: words_per_minute, _PITCH: pitch, _PITCH_RANGE: pitch_range}
        for parameter, value in settings.items():
            self._library.espeak_SetParameter(parameter, value, 0)

    def speak(self, text: str, seed: int) -> Floats:
        """Return samples at `self.rate` on the 16-bit scale."""
        self._chunks.clear()
        self._library.espeak_ng_SetRandSeed(ctypes.c_long(seed))
        data = text.encode()
        size = ctypes.c_size_t(len(data) + 1)
        status = self._library.espeak_Synth(
            data, size, 0, _CHARACTER_POSITION, 0, _UTF8, None, None
        )
        if status or not self._chunks:
            raise IvadaptError(f"espeak-ng could not say {text!r}; reinstall espeakng-loader")
        return np.frombuffer(b"".join(self._chunks), np.int16).astype(np.float32)

    def phonemes(self, word: str) -> list[str]:
        """Return a word's IPA phonemes, without stress."""
        text = ctypes.c_char_p(word.encode())
        mode = _IPA | ord(" ") << 8
        spelt: bytes = self._library.espeak_TextToPhonemes(ctypes.byref(text), _UTF8, mode)
        return spelt.decode().replace("\u02c8", "").replace("\u02cc", "").split()

    def _select(self, voice: str) -> None:
        if self._library.espeak_SetVoiceByName(voice.encode()):
            raise IvadaptError(f"espeak-ng has no voice {voice}; reinstall espeakng-loader")

    def _collect(self, samples: int | None, count: int, _events: Any) -> int:
        if samples and count > 0:
            self._chunks.append(ctypes.string_at(samples, 2 * count))
        return 0


@contextmanager
def open_synthesiser() -> Iterator[Synthesiser]:
    try:
        import espeakng_loader

        library = ctypes.CDLL(espeakng_loader.get_library_path())
    except (ImportError, OSError) as error:
        raise IvadaptError(
            f"the demo's voices need espeak-ng ({error}); run 'pip install espeakng-loader'"
        ) from None
    # The library cuts long paths short, and a virtual environment can lie deep.
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "espeak-ng-data")
        data.symlink_to(espeakng_loader.get_data_path())
        rate = library.espeak_Initialize(
            _SYNCHRONOUS, _BUFFER_MILLISECONDS, bytes(data), _DO_NOT_EXIT
        )
        if rate <= 0:
            raise IvadaptError("espeak-ng could not read its voices; reinstall espeakng-loader")
        try:
            yield Synthesiser(library, rate)
        finally:
            library.espeak_Terminate()
