"""Parameters that `adapt` wrote: looked up by utterance, and applied to a table of features."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import Adapter, FeatureAdapter
from ivadapt.adapt.options import AdaptationOptions
from ivadapt.adapt.registry import build_adapter, find_method
from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.features.batch import TableTransform, transformed_features
from ivadapt.io.kaldi.kinds import MATRIX
from ivadapt.io.kaldi.tables import Entry, TableWriter, index_table, read_entry
from ivadapt.io.text import read_keyed
from ivadapt.tally import Tally


@dataclass(frozen=True)
class StoredParams:
    """Without `entries`, every utterance gets the adapter's neutral parameters."""

    adapter: Adapter
    rspec: str | None
    entries: Mapping[str, Entry]
    utt2spk: Mapping[str, str]

    def lookup(self, key: str, tally: Tally) -> Floats:
        name = self.utt2spk.get(key, key)
        if name not in self.entries:
            if self.rspec:
                tally.unadapted.append((key, f"{self.rspec} has no entry for {name}"))
            return self.adapter.neutral
        params = read_entry(self.entries[name], MATRIX)
        if not np.isfinite(params).all():
            raise UtteranceError(f"the parameters of {name} in {self.rspec} are not finite")
        self.adapter.check_params(params, f"{self.rspec}: {name}")
        return params


@contextmanager
def open_params(options: AdaptationOptions, model: AcousticModel) -> Iterator[StoredParams | None]:
    """The adaptation that a command's flags ask for; None if they ask for none."""
    if options.method is None:
        yield None
        return
    adapter = build_adapter(options.method, model, options.adapter)
    if options.params is None:
        if not adapter.decodes_first:
            raise IvadaptError(f"--method {options.method} needs --params; see `ivadapt adapt`")
        yield StoredParams(adapter, None, {}, {})
        return
    utt2spk = read_keyed(options.utt2spk) if options.utt2spk else {}
    with index_table(options.params, MATRIX) as entries:
        yield StoredParams(adapter, options.params, {e.key: e for e in entries}, utt2spk)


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
