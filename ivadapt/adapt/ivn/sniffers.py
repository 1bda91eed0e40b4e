"""Ways to label frames for IVN besides its codebooks: a plug-in's sniffer, or the user's tables."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.labelled.options import MAX_LABELS, LabelOptions
from ivadapt.adapt.labelled.transforms import LabelledEvidence, Labels
from ivadapt.adapt.registry import find_method
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.io.bundle import Bundle
from ivadapt.io.kaldi.kinds import INT_VECTOR
from ivadapt.io.kaldi.tables import Entry, index_table, read_entry

SIZES, SNIFFER = "label-counts", "sniffer"  # the arrays of an adapter file without codebooks


class Sniffer(ABC):
    """Labels an utterance's frames from its features alone. It is built with no arguments.

    `sizes` gives the number of matrix labels and the number of bias labels.
    """

    sizes: tuple[int, int]

    @abstractmethod
    def sniff(self, feats: Floats) -> tuple[ArrayLike, ArrayLike]:
        """For features [T, D], each frame's matrix label [T] and bias label [T], from 0."""


def sniffer_name(bundle: Bundle) -> str:
    """The plug-in that an adapter file was trained with; empty if there was none."""
    codes = bundle.array(SNIFFER, (None,)) if SNIFFER in bundle else np.zeros(0)
    return codes.astype("u1").tobytes().decode(errors="replace")


def check_labels(labels: Labels, num_frames: int, sizes: tuple[int, int], source: str) -> Labels:
    """Return `labels` as int32, if there is a pair within `sizes` for each frame."""
    for column, size in zip(labels, sizes, strict=True):
        if column.shape != (num_frames,):
            raise UtteranceError(
                f"it has {num_frames} frames, but {column.size} labels from {source}; give one "
                "label for each frame"
            )
        if (wrong := column[~np.isin(column, np.arange(size))]).size:
            raise IvadaptError(
                f"{source}: gives the label {wrong[0]}, but labels are whole numbers from 0 to "
                f"{size - 1}"
            )
    return Labels(*(column.astype(np.int32) for column in labels))


@dataclass(frozen=True)
class PlugInLabeller:
    """The sniffer of the plug-in `name`, with its output checked."""

    name: str
    sniffer: Sniffer

    @classmethod
    def find(cls, name: str, source: str) -> "PlugInLabeller":
        if (sniffer_class := find_method(name, source).sniffer) is None:
            raise IvadaptError(f"{source}: {name} has no sniffer; name one of `ivadapt.sniffers`")
        return cls(name, sniffer_class())

    @property
    def sizes(self) -> tuple[int, int]:
        return self.sniffer.sizes[0], self.sniffer.sizes[1]

    def sniff(self, feats: Floats) -> Labels:
        if not len(feats):
            return Labels(np.zeros(0, np.int32), np.zeros(0, np.int32))
        labels = Labels(*map(np.asarray, self.sniffer.sniff(feats)))
        return check_labels(labels, len(feats), self.sizes, f"the sniffer {self.name}")

    def label(self, evidence: Evidence) -> LabelledEvidence:
        parts = [self.sniff(feats) for feats in np.split(evidence.feats, evidence.starts[1:])]
        return LabelledEvidence(evidence, Labels(*map(np.concatenate, zip(*parts, strict=True))))

    def to_arrays(self) -> dict[str, Floats | Ints]:
        name = np.array(list(self.name.encode()))
        return {SIZES: np.array(self.sizes), SNIFFER: name}


@dataclass(frozen=True)
class GivenLabeller:
    """Stands for labels that only the user's tables can give. `name` is the adapter file's."""

    sizes: tuple[int, int]
    name: str = "the adapter"

    def sniff(self, feats: Floats) -> Labels:
        raise self.missing()

    def label(self, evidence: Evidence) -> LabelledEvidence:
        if evidence.labels is None:
            raise self.missing()
        return LabelledEvidence(evidence, Labels(*evidence.labels.T))

    def missing(self) -> IvadaptError:
        return IvadaptError(
            f"{self.name}: was trained on your own frame labels, so it needs --labels; to use it "
            "on audio, train it with a --sniffer"
        )

    def to_arrays(self) -> dict[str, Floats | Ints]:
        return {SIZES: np.array(self.sizes)}


@dataclass(frozen=True)
class LabelTables:
    """The user's tables of matrix labels and of bias labels, which any process can read."""

    rspecs: Sequence[str]
    entries: Sequence[Mapping[str, Entry]]
    sizes: tuple[int, int]

    def read(self, key: str, num_frames: int) -> Labels:
        for rspec, entries in zip(self.rspecs, self.entries, strict=True):
            if key not in entries:
                raise UtteranceError(f"it is not in {rspec}")
        labels = Labels(*(read_entry(entries[key], INT_VECTOR) for entries in self.entries))
        source = f"{' or '.join(dict.fromkeys(self.rspecs))}: {key}"
        return check_labels(labels, num_frames, self.sizes, source)


@contextmanager
def open_labels(
    options: LabelOptions, sizes: tuple[int, int] | None = None
) -> Iterator[LabelTables | None]:
    """The tables that `options` name, if any. Without `sizes`, their highest labels set them."""
    if not options.labels:
        yield None
        return
    rspecs = options.labels, options.bias_labels or options.labels
    with ExitStack() as stack:
        tables = {
            rspec: {e.key: e for e in stack.enter_context(index_table(rspec, INT_VECTOR))}
            for rspec in dict.fromkeys(rspecs)
        }
        if sizes is None:
            counts = {rspec: _count_labels(entries, rspec) for rspec, entries in tables.items()}
            sizes = counts[rspecs[0]], counts[rspecs[1]]
        yield LabelTables(rspecs, [tables[rspec] for rspec in rspecs], sizes)


def _count_labels(entries: Mapping[str, Entry], rspec: str) -> int:
    vectors = (read_entry(entry, INT_VECTOR) for entry in entries.values())
    highest = max((int(vector.max(initial=0)) for vector in vectors), default=0)
    if highest >= MAX_LABELS:
        raise IvadaptError(
            f"{rspec}: has the label {highest}; number them from 0 to {MAX_LABELS - 1}"
        )
    return highest + 1
