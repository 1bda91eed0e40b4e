"""Parameters that `adapt` wrote: looked up by utterance, and applied to a table of features."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import Adapter, FeatureAdapter
from ivadapt.adapt.ivn.adapter import IvnAdapter, label_sizes
from ivadapt.adapt.ivn.sniffers import LabelTables, open_labels
from ivadapt.adapt.marks import bears_other_code, code_of
from ivadapt.adapt.options import AdaptationOptions
from ivadapt.adapt.registry import find_method, load_adapter
from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.features.batch import TableTransform, transformed_features
from ivadapt.io.kaldi.kinds import MATRIX
from ivadapt.io.kaldi.tables import Entry, TableWriter, index_table, read_entry
from ivadapt.io.text import read_keyed
from ivadapt.tally import Tally

_ENTRIES_CHECKED = 32
# Digits of a mark that must repeat, before a table or one of its many entries is refused.
_TABLE_REPEATS, _ENTRY_REPEATS = 5, 10


@dataclass(frozen=True)
class StoredParams:
    """Without `entries`, every utterance gets the adapter's neutral parameters.

    `code` is the mark that `adapt` leaves in the tables of this adapter.
    """

    adapter: Adapter
    rspec: str | None
    entries: Mapping[str, Entry]
    utt2spk: Mapping[str, str]
    code: str | None = None
    labels: LabelTables | None = None

    def adapter_for(self, key: str, num_frames: int) -> Adapter:
        """The adapter, with this utterance's frame labels if the user gave any."""
        if self.labels and isinstance(self.adapter, IvnAdapter):
            return self.adapter.with_labels(self.labels.read(key, num_frames))
        return self.adapter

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
        self._check_mark({name: params}, _ENTRY_REPEATS)
        return params

    def check_origin(self) -> None:
        """Refuse a table whose first entries show that another adapter estimated them."""
        first = {}
        for key, entry in islice(self.entries.items(), _ENTRIES_CHECKED):
            with suppress(UtteranceError):  # `lookup` names it in its turn
                first[key] = read_entry(entry, MATRIX)
        for key, params in first.items():
            if np.isfinite(params).all():
                self.adapter.check_params(params, f"{self.rspec}: {key}")
        self._check_mark(first, _TABLE_REPEATS)

    def _check_mark(self, entries: Mapping[str, Floats], least_repeats: int) -> None:
        if self.code and bears_other_code(entries.items(), self.code, least_repeats):
            raise IvadaptError(
                f"{self.rspec}: was estimated with another adapter file, method or model; give the "
                "--method, --adapter and MODEL that `adapt` was given, or run `adapt` again"
            )


@contextmanager
def open_params(options: AdaptationOptions, model: AcousticModel) -> Iterator[StoredParams | None]:
    """The adaptation that a command's flags ask for; None if they ask for none."""
    if options.method is None:
        yield None
        return
    adapter, bundle = load_adapter(options.method, model, options.adapter)
    if options.params is None and not adapter.decodes_first:
        raise IvadaptError(f"--method {options.method} needs --params; see `ivadapt adapt`")
    with open_labels(options, label_sizes(adapter, options)) as labels:
        if options.params is None:
            yield StoredParams(adapter, None, {}, {}, labels=labels)
            return
        utt2spk = read_keyed(options.utt2spk) if options.utt2spk else {}
        with index_table(options.params, MATRIX) as listed:
            entries, code = {e.key: e for e in listed}, code_of(adapter, bundle)
            stored = StoredParams(adapter, options.params, entries, utt2spk, code, labels)
            stored.check_origin()
            yield stored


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
        assert stored is not None
        speakers = {key: name for key, name in (utt2spk or {}).items() if key not in stored.entries}
        stored = replace(stored, utt2spk=speakers)
        for key, feats in transformed_features(rspec, steps, utt2spk, tally):
            model.check_feats(key, feats, rspec, stored.adapter.input_dim)
            try:
                params, adapter = stored.lookup(key, tally), stored.adapter_for(key, len(feats))
                assert isinstance(adapter, FeatureAdapter)
                writer.write(key, adapter.transform(params, feats)[0] if len(feats) else feats)
            except UtteranceError as error:
                tally.skip(key, str(error))
                tally.done -= 1  # reading it counts it as done
        tally.finish(rspec)
