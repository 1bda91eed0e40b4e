"""More training speakers, made by warping the frequency axis of those that there are.

A warp keeps every frame where it was, so a copy shares its original's alignment.
"""

import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.features.front_end import FrontEnd
from ivadapt.features.options import PerturbOptions
from ivadapt.io.audio.sources import AudioSource, load_audio
from ivadapt.io.data.directory import DataDir
from ivadapt.io.files.directories import atomic_directory
from ivadapt.io.kaldi.kinds import MATRIX
from ivadapt.io.kaldi.tables import TableWriter
from ivadapt.io.text import write_keyed
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally

ORIGINALS = "utt2uniq"
FEATURES = "raw.ark"
_SHARD_SIZE = 32


def perturb_data(
    data_dir: Path, front_end: FrontEnd, out_dir: Path, options: PerturbOptions, workers: Workers
) -> None:
    """Write raw features, `text`, `utt2spk` and `utt2uniq` for the utterances and their copies."""
    data = DataDir.read(data_dir)
    if data.text is None:
        raise IvadaptError(f"{data_dir}: has no text; give a training directory")
    if out_dir.resolve() == data_dir.resolve():
        raise IvadaptError(f"{out_dir}: is the input; give another folder for the output")
    jobs = [(key, (source, data.utt2spk[key])) for key, source in data.sources().items()]
    originals, speakers, tally = {}, {}, Tally()
    with atomic_directory(out_dir) as folder:
        with TableWriter(f"ark:{folder / FEATURES}", MATRIX) as writer:
            for key, copies in workers.map_utterances(
                _copies, (front_end, options), jobs, tally, "warping", _SHARD_SIZE
            ):
                for prefix, feats in copies.items():
                    writer.write(prefix + key, feats)
                    originals[prefix + key] = key
                    speakers[prefix + key] = prefix + data.utt2spk[key]
            tally.finish(str(data_dir))
        text = {copy: data.text[key] for copy, key in originals.items() if key in data.text}
        write_keyed(folder / "text", text)
        write_keyed(folder / "utt2spk", speakers)
        write_keyed(folder / "spk2utt", DataDir({}, speakers).spk2utt)
        write_keyed(folder / ORIGINALS, originals)


def speaker_warps(speaker: str, options: PerturbOptions) -> Mapping[str, float]:
    """Each copy's key prefix and warp. The copies share out the range, and avoid its middle."""
    rng = np.random.default_rng([options.seed, zlib.crc32(speaker.encode())])
    places = (
        2 * (np.arange(options.copies) + rng.random(options.copies)) / max(options.copies, 1) - 1
    )
    warps = 1 + options.max_warp * np.sign(places) * (0.25 + 0.75 * np.abs(places))
    return {"": 1.0} | {f"warp{n}-": round(warp, 2) for n, warp in enumerate(warps.tolist(), 1)}


def _copies(
    job: tuple[FrontEnd, PerturbOptions], utterance: tuple[AudioSource, str], _: Tally
) -> dict[str, Floats]:
    (front_end, options), (source, speaker) = job, utterance
    audio = front_end.resampled(load_audio(source))
    extractor = front_end.warping_extractor(audio.rate)
    spectrum, warps = extractor.spectrum(audio.samples), speaker_warps(speaker, options)
    return {prefix: extractor.from_spectrum(spectrum, warp) for prefix, warp in warps.items()}
