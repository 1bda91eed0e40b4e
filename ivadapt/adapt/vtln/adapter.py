"""The method `vtln`.

A warp is chosen with one Gaussian a state: the recogniser's own mixtures have learnt every vocal
tract, and would be content with any warp.
"""

import json
from pathlib import Path

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import Estimate, FeatureAdapter
from ivadapt.adapt.canonical import CANONICAL, read_model
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.vtln.options import VtlnOptions
from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.features.extractor import Spectrum
from ivadapt.features.front_end import FrontEnd
from ivadapt.features.options import MAX_WARP, MIN_WARP, PipelineOptions
from ivadapt.features.registry import dump_features, feature_options
from ivadapt.io.audio.sources import Audio
from ivadapt.io.bundle import Bundle, write_bundle
from ivadapt.io.settings import build_options, dump_options

KIND, VERSION = "vtln", 2  # version 1 holds a front end of version 1 or 2


def fit_of(selector: GmmSet, feats: Floats, evidence: Evidence) -> float:
    """The weighted log-likelihood of warped frames, less what no warp changes."""
    errors = feats[evidence.frames] - selector.means[evidence.pdfs].astype(np.float32)
    distances = np.einsum("td,td,td->t", errors, errors, selector.precisions[evidence.pdfs])
    return -0.5 * float(distances @ evidence.weights)


def log_prior(counts: Floats) -> Floats:
    """How often each warp suits a training utterance, blurred over its neighbours."""
    blurred = np.convolve(np.pad(counts, 1), [0.25, 0.5, 0.25], mode="valid") + 1
    return np.asarray(np.log(blurred / blurred.sum()))


class VtlnAdapter(FeatureAdapter):
    """The parameter is the warp. Its frames are spectra, and it holds the front end."""

    file_kind, file_version = KIND, VERSION

    def __init__(self, model: AcousticModel, options: VtlnOptions, bundle: Bundle) -> None:
        super().__init__(model, options)
        self.front_end = _read_front_end(bundle)
        self.warps = bundle.array("warps", (None,))
        self.log_prior = bundle.array("log-prior", self.warps.shape)
        self.selector = GmmSet.from_bundle(bundle, "selector")
        self._canonical = read_model(bundle, CANONICAL, model)
        shape = (model.gmm.num_pdfs, model.gmm.dim)
        if self.selector.means.shape != shape or self.front_end.dim != model.gmm.dim:
            raise IvadaptError(f"{bundle.name}: its parts do not fit {model.name}; train it again")

    @property
    def canonical(self) -> AcousticModel:
        return self._canonical

    @property
    def neutral(self) -> Floats:
        return np.ones(1, np.float32)

    @property
    def input_dim(self) -> int:
        return int(self.input_of(Audio(np.zeros(0, np.float32), self._rate)).shape[1])

    @property
    def _rate(self) -> int:
        return self.front_end.features.sample_frequency or 0

    def input_of(self, audio: Audio) -> Floats:
        return self.front_end.spectra(audio)

    def estimate(self, evidence: Evidence, start: Floats | None = None) -> Estimate:
        if not evidence.supports_an_estimate(self.options.min_frames):
            return self.fall_back()
        utterances = np.split(evidence.feats, evidence.starts[1:])
        fits = np.empty(len(self.warps))
        for number, warp in enumerate(self.warps):
            warped = [self._warped(spectra, warp) for spectra in utterances]
            fits[number] = fit_of(self.selector, np.concatenate(warped), evidence)
        best = np.argmax(self.options.stats_scale * fits + self.log_prior)
        gain = fits[best] - fits[np.abs(self.warps - 1).argmin()]
        return Estimate(self.warps[[best]].astype(np.float32), float(gain))

    def transform(self, params: Floats, feats: Floats) -> tuple[Floats, float]:
        return self._warped(feats, params[0]), 0.0

    def check_params(self, params: Floats, source: str) -> None:
        super().check_params(params, source)
        if not MIN_WARP <= params[0] <= MAX_WARP:
            raise IvadaptError(
                f"{source}: {params[0]:g} is not a warp from {MIN_WARP} to {MAX_WARP}"
            )

    def _warped(self, spectra: Floats, warp: float) -> Floats:
        spectrum, front_end = Spectrum(spectra[:, :-1], spectra[:, -1]), self.front_end
        raw = front_end.warping_extractor(self._rate).from_spectrum(spectrum, round(float(warp), 4))
        return front_end.project(front_end.normalize(raw))


def write_vtln(
    name: str | Path,
    model: AcousticModel,
    front_end: FrontEnd,
    warps: Floats,
    log_prior: Floats,
    selector: GmmSet,
    canonical: GmmSet,
) -> None:
    settings = [dump_features(front_end.features), dump_options(front_end.pipeline)]
    arrays = {
        "warps": warps,
        "log-prior": log_prior,
        "front-end-json": np.frombuffer(json.dumps(settings).encode(), np.uint8),
        **({} if front_end.transform is None else {"transform": front_end.transform}),
        **selector.to_arrays("selector"),
        **canonical.to_arrays(CANONICAL),
    }
    write_bundle(name, KIND, VERSION, model.gmm.fingerprint, arrays)


def _read_front_end(bundle: Bundle) -> FrontEnd:
    damaged = IvadaptError(f"{bundle.name}: its front end is damaged; train it again")
    try:
        features, pipeline = map(
            dict, json.loads(bundle.array("front-end-json").astype("u1").tobytes())
        )
    except (ValueError, TypeError) as error:
        raise damaged from error
    plain = FrontEnd(
        feature_options(features, bundle.name),
        build_options(PipelineOptions, pipeline, bundle.name),
    )
    if plain.features.sample_frequency is None:
        raise damaged
    if "transform" not in bundle:
        return plain
    transform = bundle.array("transform", (None, None))
    if transform.shape[1] - plain.dim not in (0, 1):
        raise damaged
    return FrontEnd(plain.features, plain.pipeline, transform)
