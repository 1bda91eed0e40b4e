"""The method `cmllr-at`: a transform for each regression class of states, adapted online."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.likelihoods import GmmScores, checked_pairs
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import Adapter, Estimate
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.labelled.options import OnlineOptions
from ivadapt.adapt.labelled.stats import TrainedTransforms
from ivadapt.adapt.labelled.transforms import LabelledEvidence, Labels, Transforms
from ivadapt.adapt.regression import RegressionTree
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle


@dataclass(frozen=True, eq=False)
class StateClasses:
    """Each pdf's class. No pdf is divided, so a mixture scores one version of a frame."""

    class_of: Ints

    @classmethod
    def build(cls, gmm: GmmSet, max_classes: int) -> "StateClasses":
        return cls(RegressionTree.build(gmm, max_classes, by_pdf=True).class_of[gmm.offsets[:-1]])

    @classmethod
    def from_bundle(cls, bundle: Bundle, num_pdfs: int) -> "StateClasses":
        class_of = bundle.array("pdf-classes", (num_pdfs,))
        if not np.array_equal(used := np.unique(class_of), np.arange(len(used))):
            raise IvadaptError(f"{bundle.name}: its regression classes are damaged; train it again")
        return cls(class_of.astype(np.int64))

    def to_arrays(self) -> dict[str, Floats | Ints]:
        return {"pdf-classes": self.class_of}

    @cached_property
    def members(self) -> list[Ints]:
        return [np.flatnonzero(self.class_of == n) for n in range(self.class_of.max() + 1)]

    @property
    def sizes(self) -> tuple[int, int]:
        return len(self.members), len(self.members)

    def label(self, evidence: Evidence) -> LabelledEvidence:
        """The frames with their classes. One that a lattice shares appears once for each."""
        count = len(self.members)
        pairs = evidence.frames.astype(np.int64) * count + self.class_of[evidence.pdfs]
        pairs, rows = np.unique(pairs, return_inverse=True)
        order, (frames, classes) = np.argsort(rows, kind="stable"), np.divmod(pairs, count)
        entries = rows[order], evidence.pdfs[order], evidence.weights[order]
        return LabelledEvidence(
            Evidence(evidence.feats[frames], *entries), Labels(classes, classes)
        )

    def divide(self, gmm: GmmSet) -> list[GmmSet]:
        """The mixtures of each class."""
        parts = []
        for pdfs in self.members:
            rows, offsets = gmm.gaussians_of(pdfs), np.cumsum([0, *np.diff(gmm.offsets)[pdfs]])
            parts.append(GmmSet(offsets, gmm.weights[rows], gmm.means[rows], gmm.variances[rows]))
        return parts


@dataclass(frozen=True, eq=False)
class ClassScores:
    """Each class's mixtures over its own version of the frames; `gmm` is all of them."""

    gmm: GmmSet
    classes: StateClasses
    parts: list[GmmScores]

    @property
    def num_frames(self) -> int:
        return self.parts[0].num_frames

    def of_frames(self, start: int, stop: int) -> Floats:
        by_class = np.hstack([part.of_frames(start, stop) for part in self.parts])
        return np.take(by_class, np.argsort(np.concatenate(self.classes.members)), axis=1)

    def of_pairs(self, frames: Ints, pdfs: Ints) -> Floats:
        frames, pdfs = checked_pairs(self.gmm, self.parts[0].feats, frames, pdfs)
        scores, classes = np.empty(len(frames), np.float32), self.classes.class_of[pdfs]
        for number, (members, part) in enumerate(
            zip(self.classes.members, self.parts, strict=True)
        ):
            own = np.flatnonzero(classes == number)
            scores[own] = part.of_pairs(frames[own], np.searchsorted(members, pdfs[own]))
        return scores


class ClassAdapter(Adapter):
    """Parameters are whole transforms, as `Transforms.to_params` stacks them."""

    file_kind = "cmllr-at"
    decodes_first = True
    options: OnlineOptions

    def __init__(self, model: AcousticModel, options: OnlineOptions, bundle: Bundle) -> None:
        super().__init__(model, options)
        self.classes = StateClasses.from_bundle(bundle, model.gmm.num_pdfs)
        self.trained = TrainedTransforms.from_bundle(bundle, self.classes.sizes, model.gmm)
        self._mixtures = self.classes.divide(self.trained.gmm)

    @property
    def neutral(self) -> Floats:
        return self.trained.transforms.to_params()

    def unmet_options(self) -> dict[str, str]:
        return self.options.unused()

    def estimate(self, evidence: Evidence, start: Floats | None = None) -> Estimate:
        return self.trained.adapt(self.classes.label(evidence), self.options, start)

    def apply(self, params: Floats, feats: Floats, pdfs: Ints | None = None) -> ClassScores:
        transforms = Transforms.from_params(params, len(self._mixtures))
        feats = feats.reshape(len(feats), self.model.gmm.dim)
        versions = feats @ transforms.matrices.transpose(0, 2, 1).astype(np.float32)
        versions += transforms.biases[:, None].astype(np.float32)
        parts = map(GmmScores, self._mixtures, versions, transforms.log_dets.tolist())
        return ClassScores(self.trained.gmm, self.classes, list(parts))
