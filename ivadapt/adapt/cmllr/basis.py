"""The method `basis-fmllr`: a feature transform that one short utterance can support."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import Estimate
from ivadapt.adapt.canonical import CANONICAL
from ivadapt.adapt.cmllr.adapter import AffineAdapter
from ivadapt.adapt.cmllr.options import BasisFmllrOptions
from ivadapt.adapt.cmllr.subspace import maximize_in_subspace
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.target import TARGET, read_model
from ivadapt.arrays import Floats
from ivadapt.io.bundle import Bundle, write_bundle

KIND, VERSION = "fmllr-bases", 1


@dataclass(frozen=True, eq=False)
class FmllrBases:
    """`vectors` [n, D, D + 1] have unit prior variance; `scale` is what a frame counts for.

    Transforms are estimated against `target`, and `canonical` scores the transformed frames.
    """

    vectors: Floats
    curvatures: Floats
    scale: float
    target: AcousticModel
    canonical: AcousticModel

    @classmethod
    def from_bundle(cls, bundle: Bundle, model: AcousticModel) -> "FmllrBases":
        vectors = bundle.array("bases", (None, model.gmm.dim, model.gmm.dim + 1))
        return cls(
            vectors,
            np.abs(bundle.array("variances", (len(vectors),))),
            abs(float(bundle.array("stats-scale", ()))),
            read_model(bundle, TARGET, model),
            read_model(bundle, CANONICAL, model),
        )

    def write(self, name: str | Path, model: AcousticModel) -> None:
        arrays = {
            "bases": self.vectors,
            "variances": self.curvatures,
            "stats-scale": np.array(self.scale),
        }
        models = {}
        if self.canonical is not model:
            models = self.target.gmm.to_arrays(TARGET) | self.canonical.gmm.to_arrays(CANONICAL)
        write_bundle(name, KIND, VERSION, model.gmm.fingerprint, {**arrays, **models})


class BasisFmllrAdapter(AffineAdapter):
    """The parameters are Kaldi fMLLR matrices, for the canonical model if the file has one."""

    file_kind, file_version = KIND, VERSION

    def __init__(
        self, model: AcousticModel, options: BasisFmllrOptions, bundle: Bundle | FmllrBases
    ) -> None:
        super().__init__(model, options)
        self.bases = FmllrBases.from_bundle(bundle, model) if isinstance(bundle, Bundle) else bundle

    @property
    def canonical(self) -> AcousticModel:
        return self.bases.canonical

    def estimate(self, evidence: Evidence, start: Floats | None = None) -> Estimate:
        if not evidence.supports_an_estimate(self.options.min_frames):
            return self.fall_back()
        bases = self.bases
        stats = self.statistics(bases.target.gmm, evidence, start)
        scale = self.options.stats_scale or bases.scale
        transform = maximize_in_subspace(stats, bases.vectors, bases.curvatures, scale)
        return Estimate(transform.astype(np.float32), stats.gain(transform))
