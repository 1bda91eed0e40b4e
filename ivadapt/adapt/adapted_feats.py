"""Features after a feature transform, written out for any decoder."""

from collections.abc import Mapping
from dataclasses import replace

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import FeatureAdapter
from ivadapt.adapt.options import AdaptationOptions
from ivadapt.adapt.registry import find_method
from ivadapt.adapt.stored import open_params
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.features.tables import TableTransform, transformed_features
from ivadapt.io.kinds import MATRIX
from ivadapt.io.tables import TableWriter
from ivadapt.tally import Tally


def write_adapted_features(
    rspec: str,
    wspec: str,
    steps: TableTransform,
    utt2spk: Mapping[str, str] | None,
    model: AcousticModel,
    adaptation: AdaptationOptions,
) -> None:
    """Apply `steps`, which must give the input of `model`, and then the method's transform.

    `utt2spk` may be there for CMVN alone, so an utterance's own parameters come first.
    """
    if not issubclass(find_method(str(adaptation.method)).adapter_class(), FeatureAdapter):
        raise IvadaptError(
            f"--method {adaptation.method} does not give one set of features for all Gaussians; "
            "pass it to `ivadapt decode` or `ivadapt rescore`"
        )
    tally = Tally()
    with (
        open_params(replace(adaptation, utt2spk=None), model) as stored,
        TableWriter(wspec, MATRIX) as writer,
    ):
        assert stored is not None and isinstance(stored.adapter, FeatureAdapter)
        adapter = stored.adapter
        speakers = {key: name for key, name in (utt2spk or {}).items() if key not in stored.entries}
        stored = replace(stored, utt2spk=speakers)
        for key, feats in transformed_features(rspec, steps, utt2spk, tally):
            model.check_feats(key, feats, rspec, adapter.input_dim)
            try:
                params = stored.lookup(key, tally)
                writer.write(key, adapter.transform(params, feats)[0] if len(feats) else feats)
            except UtteranceError as error:
                tally.skip(key, str(error))
                tally.done -= 1  # reading it counts it as done
        tally.finish(rspec)
