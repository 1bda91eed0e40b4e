"""The method `ivn`: transforms chosen by sniffing, adapted online."""

import copy
from dataclasses import replace

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import Adapter, Estimate, FeatureAdapter
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.ivn.codebooks import Codebooks
from ivadapt.adapt.ivn.sniffers import SIZES, GivenLabeller, PlugInLabeller, sniffer_name
from ivadapt.adapt.labelled.options import MAX_LABELS, LabelOptions, OnlineOptions
from ivadapt.adapt.labelled.stats import TrainedTransforms
from ivadapt.adapt.labelled.transforms import Labels, Transforms
from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle


class IvnAdapter(FeatureAdapter):
    """Parameters are whole transforms, as `Transforms.to_params` stacks them."""

    file_kind, file_version = "ivn", 2  # version 1 always holds codebooks
    decodes_first = True
    options: OnlineOptions

    def __init__(self, model: AcousticModel, options: OnlineOptions, bundle: Bundle) -> None:
        super().__init__(model, options)
        self.labeller = _read_labeller(bundle, model)
        self.trained = TrainedTransforms.from_bundle(bundle, self.labeller.sizes, model.gmm)
        self._canonical = replace(model, gmm=self.trained.gmm, name=f"the model in {bundle.name}")
        self._labels: Labels | None = None

    @property
    def canonical(self) -> AcousticModel:
        return self._canonical

    @property
    def neutral(self) -> Floats:
        return self.trained.transforms.to_params()

    def unmet_options(self) -> dict[str, str]:
        return self.options.unused()

    def with_labels(self, labels: Labels) -> "IvnAdapter":
        """A copy for one utterance, whose frames have these labels in place of sniffed ones."""
        bound = copy.copy(self)
        bound._labels = labels
        return bound

    def estimate(self, evidence: Evidence, start: Floats | None = None) -> Estimate:
        labeller = self.labeller if evidence.labels is None else GivenLabeller(self.labeller.sizes)
        return self.trained.adapt(labeller.label(evidence), self.options, start)

    def transform(self, params: Floats, feats: Floats) -> tuple[Floats, Floats]:
        feats = feats.reshape(len(feats), self.model.gmm.dim)
        transforms = Transforms.from_params(params, self.labeller.sizes[0])
        labels = self._labels or self.labeller.sniff(feats)
        return transforms.apply(feats, labels), transforms.log_dets[labels.matrices]


def label_sizes(adapter: Adapter, options: LabelOptions) -> tuple[int, int] | None:
    """How many labels of each kind `adapter` takes. One that takes none refuses --labels."""
    if isinstance(adapter, IvnAdapter):
        return adapter.labeller.sizes
    if options.labels:
        raise IvadaptError("--labels are for --method ivn; leave them out")
    return None


def _read_labeller(
    bundle: Bundle, model: AcousticModel
) -> Codebooks | PlugInLabeller | GivenLabeller:
    if SIZES not in bundle:
        codebooks = Codebooks.from_bundle(bundle)
        codebooks.check_dim(model.gmm.dim, model.name)
        return codebooks
    matrices, biases = map(int, bundle.array(SIZES, (2,)).clip(1, MAX_LABELS))
    if not (name := sniffer_name(bundle)):
        return GivenLabeller((matrices, biases), bundle.name)
    labeller = PlugInLabeller.find(name, bundle.name)
    if labeller.sizes != (matrices, biases):
        raise IvadaptError(
            f"{bundle.name}: was trained for {matrices} and {biases} labels, but the sniffer "
            f"{name} now has the sizes {labeller.sizes}; train it again"
        )
    return labeller
