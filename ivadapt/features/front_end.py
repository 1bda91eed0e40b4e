"""A model's whole front end: what turns audio into its input, and the files that record it."""

import hashlib
import os
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.features import kaldi_files
from ivadapt.features.cache import CEPSTRA_VARIABLE, cached
from ivadapt.features.extractor import Extractor, WarpingExtractor
from ivadapt.features.options import FeatureOptions, MelOptions, PipelineOptions
from ivadapt.features.registry import build_extractor, dump_features, feature_options, store_files
from ivadapt.features.transforms import normalize, project, read_transform
from ivadapt.io.audio.recording import BROKEN_SAMPLES
from ivadapt.io.audio.sources import Audio, resample
from ivadapt.io.files.record import check_has_no_zero_tail
from ivadapt.io.kaldi.objects import write_matrix
from ivadapt.io.settings import build_options, dump_options, read_versioned, write_settings

VERSION = 3  # version 1 has no `cmvn: speech`, and 2 no `noise-smoothing` or `reverb-reduction`
SETTINGS_FILE = "frontend.yaml"
TRANSFORM_FILE = "final.mat"

_shared_extractor = lru_cache(maxsize=16)(build_extractor)


@dataclass(frozen=True, eq=False)
class FrontEnd:
    """A model's input is `project(normalize(raw(audio)))`."""

    features: FeatureOptions
    pipeline: PipelineOptions
    transform: Floats | None = None

    @property
    def dim(self) -> int:
        """Columns of the model's input."""
        return self._expanded_dim if self.transform is None else len(self.transform)

    @property
    def _expanded_dim(self) -> int:
        return self.features.dim * self.pipeline.expansion

    def resampled(self, audio: Audio) -> Audio:
        """Bring audio to the front end's rate; its remarks then say so."""
        rate = self.features.sample_frequency or audio.rate
        if rate == audio.rate:
            return audio
        down = rate < audio.rate
        if not (self.features.allow_downsample if down else self.features.allow_upsample):
            raise UtteranceError(
                f"the audio is at {audio.rate} Hz, not {rate} Hz; "
                f"set allow-{'down' if down else 'up'}sample=true to convert it"
            )
        return resample(audio, rate)

    def extractor(self, rate: int) -> Extractor:
        """The extractor for samples at `rate` Hz, built once per process."""
        return _shared_extractor(self.features, rate)

    def warping_extractor(self, rate: int) -> WarpingExtractor:
        if not isinstance(extractor := self.extractor(rate), WarpingExtractor):
            raise IvadaptError(
                f"VTLN cannot try its warps on {self.features.type} features, which would be "
                "computed anew for each; leave it out, or use mfcc features"
            )
        return extractor

    def raw(self, audio: Audio, warp: float = 1.0) -> Floats:
        """Give float32[frames, features.dim] under a VTLN warp, resampling if need be."""
        audio = self.resampled(audio)
        compute = partial(self.extractor(audio.rate).compute, warp=warp)
        if not isinstance(self.features, MelOptions) or CEPSTRA_VARIABLE not in os.environ:
            return compute(audio.samples)
        settings = hashlib.sha256(repr((self.features, audio.rate, warp)).encode()).hexdigest()
        return cached(compute, settings, audio.samples, CEPSTRA_VARIABLE)

    def spectra(self, audio: Audio) -> Floats:
        """Give each frame's power spectrum, with its log energy last: what VTLN warps."""
        audio = self.resampled(audio)
        spectrum = self.warping_extractor(audio.rate).spectrum(audio.samples)
        if not np.isfinite(spectrum.power).all():
            raise UtteranceError(BROKEN_SAMPLES)
        return np.column_stack([spectrum.power, spectrum.log_energy])

    def normalize(self, raw: Floats, stats: Floats | None = None) -> Floats:
        """Apply CMVN by a speaker's `stats`, or else by the utterance's own."""
        return normalize(raw, self.pipeline, stats, self.features)

    def project(self, normalized: Floats) -> Floats:
        """Give float32[frames, dim]: spliced or with deltas, then transformed."""
        if len(normalized) == 0:  # Kaldi's empty matrices have no columns
            normalized = normalized.reshape(0, self.features.dim)
        return project(normalized, self.pipeline, self.transform)

    def write(self, directory: str | Path) -> None:
        """Add our settings file to `directory`, and those of Kaldi's option files that are true."""
        directory = Path(directory)
        directory.mkdir(parents=True, exist_ok=True)
        if self.transform is not None:
            write_matrix(directory / TRANSFORM_FILE, self.transform)
        store_files(self.features, directory)
        kaldi_files.write_option_files(
            directory, self.features, self.pipeline, self.transform is not None
        )
        settings = {
            "version": VERSION,
            "features": dump_features(self.features),
            "pipeline": dump_options(self.pipeline),
            "transform": self.transform is not None,
        }
        write_settings(directory / SETTINGS_FILE, settings)
        if self.transform is None:  # Kaldi's scripts would apply one that was left behind
            (directory / TRANSFORM_FILE).unlink(missing_ok=True)

    @classmethod
    def read(cls, directory: str | Path) -> "FrontEnd":
        """Read what `write` left in `directory`."""
        path = Path(directory) / SETTINGS_FILE
        if not path.is_file():
            raise IvadaptError(
                f"{path}: no such file; name a model directory, or run import-kaldi on Kaldi's"
            )
        layout = {"features": dict, "pipeline": dict, "transform": bool}
        settings = read_versioned(path, "front end", VERSION, layout)
        features = feature_options(settings["features"], f"{path}: features", path.parent)
        pipeline = build_options(PipelineOptions, settings["pipeline"], f"{path}: pipeline")
        front_end = cls(features, pipeline)
        return front_end._with_transform(path.parent) if settings["transform"] else front_end

    @classmethod
    def from_kaldi(
        cls, exp_dir: str | Path, feature_config: str | Path | None = None, cmvn: str = "speaker"
    ) -> "FrontEnd":
        """Read a Kaldi experiment, whose files do not record the unit of its CMVN."""
        exp_dir = Path(exp_dir)
        if not exp_dir.is_dir():
            raise IvadaptError(f"{exp_dir}: no such folder; name the one that holds final.mdl")
        front_end = cls(
            kaldi_files.read_feature_options(exp_dir, feature_config),
            kaldi_files.read_pipeline_options(exp_dir, cmvn),
        )
        has_transform = (exp_dir / TRANSFORM_FILE).exists()
        return front_end._with_transform(exp_dir) if has_transform else front_end

    def _with_transform(self, directory: Path) -> "FrontEnd":
        check_has_no_zero_tail(directory / TRANSFORM_FILE)
        transform = read_transform(directory / TRANSFORM_FILE)
        if transform.shape[1] - self._expanded_dim not in (0, 1):
            raise IvadaptError(
                f"{directory / TRANSFORM_FILE}: has {transform.shape[1]} columns, but the settings "
                f"give {self.pipeline.expansion} x {self.features.dim} {self.features.type} "
                f"features; use the feature settings and splicing that the model was trained with"
            )
        return FrontEnd(self.features, self.pipeline, transform)
