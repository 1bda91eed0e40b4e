"""The method `ivn`: transforms chosen by sniffing, adapted online."""

from dataclasses import replace

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import Estimate, FeatureAdapter
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.ivn.codebooks import Codebooks
from ivadapt.adapt.labelled.options import OnlineOptions
from ivadapt.adapt.labelled.stats import TrainedTransforms
from ivadapt.adapt.labelled.transforms import Transforms
from ivadapt.arrays import Floats
from ivadapt.io.bundle import Bundle


class IvnAdapter(FeatureAdapter):
    """Parameters are whole transforms, as `Transforms.to_params` stacks them."""

    file_kind = "ivn"
    decodes_first = True

    def __init__(self, model: AcousticModel, options: OnlineOptions, bundle: Bundle) -> None:
        super().__init__(model, options)
        self.codebooks = Codebooks.from_bundle(bundle)
        self.codebooks.check_dim(model.gmm.dim, model.name)
        self.trained = TrainedTransforms.from_bundle(bundle, self.codebooks.sizes, model.gmm)
        self._canonical = replace(model, gmm=self.trained.gmm, name=f"the model in {bundle.name}")

    @property
    def canonical(self) -> AcousticModel:
        return self._canonical

    @property
    def neutral(self) -> Floats:
        return self.trained.transforms.to_params()

    def estimate(self, evidence: Evidence, start: Floats | None = None) -> Estimate:
        return self.trained.adapt(self.codebooks.label(evidence), self.options, start)

    def transform(self, params: Floats, feats: Floats) -> tuple[Floats, Floats]:
        feats = feats.reshape(len(feats), self.model.gmm.dim)
        transforms = Transforms.from_params(params, self.codebooks.sizes[0])
        labels = self.codebooks.sniff(feats)
        return transforms.apply(feats, labels), transforms.log_dets[labels.matrices]
