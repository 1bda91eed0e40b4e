"""Parameters that `adapt` wrote, looked up by utterance."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import Adapter
from ivadapt.adapt.options import AdaptationOptions
from ivadapt.adapt.registry import build_adapter
from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.io.kinds import MATRIX
from ivadapt.io.tables import Entry, index_table, read_entry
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
