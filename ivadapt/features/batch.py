"""Features for whole tables: computing them, their CMVN statistics, and transforming them."""

import logging
import math
import os
import re
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.features.cmvn import cmvn_stats
from ivadapt.features.encoder import extra
from ivadapt.features.encoder.options import RATE, EncoderOptions, EncoderSource
from ivadapt.features.front_end import FrontEnd
from ivadapt.features.options import (
    MAX_WARP,
    MIN_WARP,
    AudioOptions,
    FeatureOptions,
    MfccOptions,
    PipelineOptions,
)
from ivadapt.features.transforms import normalize, project
from ivadapt.io.audio.locations import audio_info
from ivadapt.io.audio.sources import AudioSource, audio_sources, load_audio
from ivadapt.io.kaldi.kinds import MATRIX
from ivadapt.io.kaldi.tables import Entry, TableWriter, index_table, read_entry
from ivadapt.io.text import read_keyed
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally

log = logging.getLogger(__name__)

_SHARD_SIZE = 32
_MOST_LOG_ENERGY = 40.0  # far above that of a frame at full scale
_LEAST_LOUDEST_C0 = 25.0  # what dither alone gives
_STRAY_SHARE = 0.1  # fewer recordings than this do not drag a corpus down to their rate
_NAMED_PER_REMARK = 10


@dataclass(frozen=True)
class _Utterance:
    key: str
    source: AudioSource
    warp: float | None


def compute_features(
    wav_rspec: str,
    wspec: str,
    features: FeatureOptions,
    audio: AudioOptions,
    workers: Workers,
    segments: str | None = None,
    warps: Mapping[str, float] | None = None,
) -> FrontEnd:
    """Write a table of raw features, and return their front end with its rate resolved.

    `warps` gives each utterance a VTLN warp of its own.
    """
    utterances = [
        _Utterance(
            key, _on_channel(source, audio), audio.vtln_warp if warps is None else warps.get(key)
        )
        for key, source in audio_sources(wav_rspec, segments).items()
    ]
    if features.sample_frequency is None:
        locations = dict.fromkeys(utterance.source.location for utterance in utterances)
        rate = corpus_rate(locations, workers)
        if rate and isinstance(features, EncoderOptions):
            rate = min(rate, RATE)  # it hears no more than this
        features = replace(features, sample_frequency=rate)
    front_end = FrontEnd(features, PipelineOptions())

    tally, keyed = Tally(), ((utterance.key, utterance) for utterance in utterances)
    with TableWriter(wspec, MATRIX) as writer:
        for key, feats in workers.map_utterances(
            _compute, (front_end, audio), keyed, tally, "features", _SHARD_SIZE
        ):
            writer.write(key, feats)
        tally.warned = _merge_repeats(tally.warned)
        tally.finish(segments or wav_rspec)
    return front_end


@contextmanager
def chosen_features(
    features: FeatureOptions, source: EncoderSource, front_end_dir: str | None
) -> Iterator[FeatureOptions]:
    """`features`, or the encoder that `source` names, at their rate, until the block ends.

    The encoder is built beside `front_end_dir`, since workers on a cluster can read that place.
    """
    if source.encoder is None:
        yield features
        return
    extra.require(extra.TO_BUILD)
    from ivadapt.features.encoder.prepare import prepare_encoder

    places = Path(front_end_dir).absolute().parents if front_end_dir else ()
    place = next((path for path in places if os.access(path, os.W_OK) and path.is_dir()), None)
    with tempfile.TemporaryDirectory(prefix=".encoder-", dir=place) as folder:
        yield prepare_encoder(source, features, Path(folder))


def read_warps(name: str, utt2spk: str | None = None) -> dict[str, float]:
    """Read `key warp` lines, from a file or a text archive; with `utt2spk` keys are speakers."""
    warps = {}
    for key, text in read_keyed(re.sub(r"^ark(,\w+)*:", "", name)).items():
        try:
            warps[key] = float(text)
        except ValueError:
            warps[key] = math.nan
        if not MIN_WARP <= warps[key] <= MAX_WARP:
            raise IvadaptError(
                f"{name}: {key}: {text!r} is not a warp from {MIN_WARP:g} to {MAX_WARP:g}"
            )
    if utt2spk is None:
        return warps
    return {utt: warps[spk] for utt, spk in read_keyed(utt2spk).items() if spk in warps}


def _on_channel(source: AudioSource, options: AudioOptions) -> AudioSource:
    if source.channel is not None or options.channel < 0:
        return source
    return replace(source, channel=options.channel)


def corpus_rate(locations: Iterable[str], workers: Workers) -> int | None:
    """The lowest rate in common use, so that the recordings share one bandwidth."""
    counts: Counter[int] = Counter()
    for rates in workers.map(_shard_rates, None, split(list(locations), 8 * _SHARD_SIZE), "rates"):
        counts.update(rates)
    if not counts:
        return None
    enough = min(_STRAY_SHARE * counts.total(), max(counts.values()))
    rate = min(rate for rate, count in counts.items() if count >= enough)
    if len(counts) > 1:
        found = ", ".join(f"{count} at {rate} Hz" for rate, count in sorted(counts.items()))
        log.warning(
            "the recordings differ in rate (%s); all are resampled to %d Hz. "
            "--sample-frequency chooses another",
            found,
            rate,
        )
    return rate


def _shard_rates(_: None, locations: list[str]) -> list[int]:
    rates = []
    for location in locations:
        with suppress(UtteranceError):  # it is named when its features are computed
            rates.append(audio_info(location).rate)
    return rates


def _compute(shared: tuple[FrontEnd, AudioOptions], utterance: _Utterance, tally: Tally) -> Floats:
    front_end, options = shared
    if utterance.warp is None:
        raise UtteranceError("--vtln-map gives no warp for it")
    audio = front_end.resampled(load_audio(utterance.source))
    if len(audio.samples) < options.min_duration * audio.rate:
        raise UtteranceError(f"shorter than --min-duration={options.min_duration:g}")
    feats = front_end.spectra(audio) if options.spectra else front_end.raw(audio, utterance.warp)
    for remark in audio.remarks:
        tally.warn(utterance.key, remark)
    if len(feats) == 0:
        tally.warn(utterance.key, "shorter than a frame; its matrix is empty")
    return feats


def _merge_repeats(remarks: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Say once what holds for many utterances, such as their being resampled."""
    keys_by_remark = defaultdict(list)
    for key, remark in remarks:
        keys_by_remark[remark].append(key)
    merged = []
    for remark, keys in keys_by_remark.items():
        others = len(keys) - _NAMED_PER_REMARK
        named = ", ".join(keys[:_NAMED_PER_REMARK])
        merged.append((f"{named} and {others} more" if others > 0 else named, remark))
    return merged


@dataclass(frozen=True, eq=False)
class TableTransform:
    """A pipeline for stored features; `features` says what they are, where that is known."""

    pipeline: PipelineOptions
    transform: Floats | None = None
    features: FeatureOptions | None = None

    @property
    def input_dim(self) -> int | None:
        return self.features.dim if self.features else None

    @classmethod
    def of(cls, front_end: FrontEnd) -> "TableTransform":
        return cls(front_end.pipeline, front_end.transform, front_end.features)


def write_cmvn_stats(rspec: str, wspec: str, utt2spk: Mapping[str, str] | None = None) -> None:
    """Write Kaldi's CMVN statistics for each utterance, or for each speaker of `utt2spk`."""
    tally = Tally()
    with index_table(rspec, MATRIX) as entries, TableWriter(wspec, MATRIX) as writer:
        usable = _read_usable(rspec, entries, tally, utt2spk)
        stats: Iterable[tuple[str, Floats]]
        if utt2spk is None:
            stats = ((key, cmvn_stats(feats)) for key, feats in usable if len(feats))
        else:
            stats = sorted(_speaker_stats(usable, utt2spk).items())
        for key, matrix in stats:
            writer.write(key, matrix)
        tally.finish(rspec)


def transform_features(
    rspec: str, wspec: str, steps: TableTransform, utt2spk: Mapping[str, str] | None = None
) -> None:
    """Write the table `rspec` as `transformed_features` gives it."""
    tally = Tally()
    with TableWriter(wspec, MATRIX) as writer:
        for key, feats in transformed_features(rspec, steps, utt2spk, tally):
            writer.write(key, feats)
        tally.finish(rspec)


def transformed_features(
    rspec: str, steps: TableTransform, utt2spk: Mapping[str, str] | None, tally: Tally
) -> Iterator[tuple[str, Floats]]:
    """Yield each usable utterance, normalised and projected, and count it in `tally`.

    CMVN by speaker takes a first pass over the table; without `utt2spk` it is by utterance.
    """
    speakers = utt2spk if steps.pipeline.cmvn == "speaker" else None
    with index_table(rspec, MATRIX) as entries:
        pooled = {}
        if speakers is not None:
            first_pass = _read_usable(rspec, entries, Tally(), speakers, steps.input_dim)
            pooled = _speaker_stats(first_pass, speakers)
        for key, raw in _read_usable(rspec, entries, tally, speakers, steps.input_dim):
            stats = None if speakers is None else pooled.get(speakers[key])
            try:
                _check_first_column(raw, steps.features)
                normalized = normalize(raw, steps.pipeline, stats, steps.features)
                feats = project(normalized, steps.pipeline, steps.transform)
            except IvadaptError as error:
                raise IvadaptError(f"{rspec}: {key}: {error}") from error
            yield key, feats


def _check_first_column(raw: Floats, features: FeatureOptions | None) -> None:
    """Refuse MFCC with the other --use-energy, which Kaldi's default makes the usual slip."""
    if not isinstance(features, MfccOptions) or features.htk_compat or features.num_mel_bins < 20:
        return
    if not len(raw) or raw[:, 0].min() <= 0 or np.ptp(raw[:, 0]) < 6:  # no speech on this scale
        return
    loudest = raw[:, 0].max()
    is_energy = loudest < _LEAST_LOUDEST_C0 and features.dither >= 1 and not features.subtract_mean
    if loudest > _MOST_LOG_ENERGY if features.with_energy else is_energy:
        raise IvadaptError(
            f"was not computed with --use-energy={str(features.with_energy).lower()}, as the "
            "front end needs; give compute-feats the same --front-end, or its mfcc.conf as --config"
        )


def _speaker_stats(
    utterances: Iterable[tuple[str, Floats]], utt2spk: Mapping[str, str]
) -> dict[str, Floats]:
    pooled: dict[str, Floats] = {}
    for key, feats in utterances:
        if len(feats):
            pooled[utt2spk[key]] = cmvn_stats(feats) + pooled.get(utt2spk[key], 0.0)
    return pooled


def _read_usable(
    rspec: str,
    entries: Iterable[Entry],
    tally: Tally,
    utt2spk: Mapping[str, str] | None,
    dim: int | None = None,
) -> Iterator[tuple[str, Floats]]:
    """Yield the finite matrices that have a speaker, all of one dimension."""
    expected_by = "the front end takes"
    for entry in entries:
        with tally.attempt(entry.key):
            feats = read_entry(entry, MATRIX)
            if feats.ndim == 1:
                if len(feats):
                    raise IvadaptError(
                        f"{rspec}: {entry.key}: is a vector; give a table of features"
                    )
                feats = feats.reshape(0, 0)  # as text, an empty matrix looks like a vector
            if len(feats) and dim is None:
                dim, expected_by = feats.shape[1], f"{entry.key} has"
            if len(feats) and feats.shape[1] != dim:
                raise IvadaptError(
                    f"{rspec}: {entry.key}: has dimension {feats.shape[1]}, but {expected_by} "
                    f"{dim}; compute all features with the same settings"
                )
            if not np.isfinite(feats).all():
                raise UtteranceError("its features hold NaN or infinity")
            if utt2spk is not None and entry.key not in utt2spk:
                raise UtteranceError("no speaker is given for it")
            yield entry.key, feats
