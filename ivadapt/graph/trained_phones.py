"""The phones that a model was trained with, by name.

A model file knows its phones only by number, so a lang directory with other phones, if there are
as many, would give nonsense without a word.
"""

import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ivadapt.acoustic.topology import Topology
from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.errors import IvadaptError
from ivadapt.graph.lang import Lang
from ivadapt.graph.lexicon import EPSILON
from ivadapt.io.kaldi.objects import open_object
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.text import normalize_word

log = logging.getLogger(__name__)

_SILENCES = ("SIL", "SPN", "NSN")
_MARKS = ("_B", "_E", "_I", "_S")


@dataclass(frozen=True)
class TrainedPhones:
    """`ids` has the real phones of the table at `path`, marked by place as the model has them."""

    path: Path
    ids: dict[str, int]

    @classmethod
    def read(cls, path: Path) -> "TrainedPhones":
        table = sorted(SymbolTable.read(path).symbols.items())
        return cls(path, {normalize_word(p): n for n, p in table if p != EPSILON and p[0] != "#"})

    @classmethod
    def find(cls, *folders: Path) -> "TrainedPhones | None":
        """In experiments, model directories or graph folders; the first table counts."""
        places = (
            folder / name for folder in folders for name in ("phones.txt", "graph/phones.txt")
        )
        return next((cls.read(path) for path in places if path.is_file()), None)

    @cached_property
    def is_marked(self) -> bool:
        return all(any(phone.endswith(mark) for phone in self.ids) for mark in _MARKS)

    def unmarked(self, phone: str) -> str:
        return phone[:-2] if self.is_marked and phone.endswith(_MARKS) else phone

    @cached_property
    def names(self) -> list[str]:
        """The phones as a lexicon writes them."""
        return list(dict.fromkeys(map(self.unmarked, self.ids)))

    def silences(self) -> list[str]:
        """Phone 1 by Kaldi's custom, those with the usual names, and any that has no mark."""
        return [
            name
            for name in self.names
            if name == self.names[0]
            or name.upper() in _SILENCES
            or (self.is_marked and name in self.ids)
        ]

    def check(self, other: "TrainedPhones", remedy: str) -> None:
        """Stop at a table that has other phones, or the same ones under other numbers."""
        if lacking := [name for name in other.names if name not in self.names]:
            raise IvadaptError(
                f"{other.path}: has the phone {lacking[0]}, which the model lacks ({self.path}); "
                f"spell the words with the model's phones, and {remedy}"
            )
        if other.ids != self.ids:
            raise IvadaptError(
                f"{other.path}: numbers the phones otherwise than the model does ({self.path}); "
                f"{remedy}"
            )


def check_phones(model_dir: Path, lang: Lang, *others: Path) -> None:
    """Stop at a lang directory that does not fit the model. `others` may also know its phones."""
    remedy = f"make the lang directory with `ivadapt prepare-lang --phone-symbol-table {model_dir}`"
    if trained := TrainedPhones.find(model_dir, *others):
        trained.check(TrainedPhones.read(lang.directory / "phones.txt"), remedy)
    else:
        log.warning(
            "%s: has no phones.txt, so nothing shows that %s has its phones, and with other phones "
            "the result is nonsense; copy phones.txt there from the lang directory that it was "
            "trained with",
            *(model_dir, lang.directory),
        )


def phones_to_take(source: Path) -> tuple[TrainedPhones, Topology | None]:
    """The table that `source` is or holds, and the topology if there is a model with it."""
    trained = TrainedPhones.find(source) if source.is_dir() else TrainedPhones.read(source)
    if trained is None:
        raise IvadaptError(
            f"{source}: has no phones.txt; name that of the lang directory that it was trained with"
        )
    if list(trained.ids.values()) != list(range(1, len(trained.ids) + 1)):
        raise IvadaptError(f"{trained.path}: must number its phones from 1, without gaps")
    model = (source if source.is_dir() else source.parent) / "final.mdl"
    if not model.is_file():
        return trained, None
    with open_object(model) as reader:
        topology = TransitionModel.read(reader).topology
    if topology.phones != tuple(trained.ids.values()):
        raise IvadaptError(
            f"{trained.path} has {len(trained.ids)} phones but {model} has {len(topology.phones)}; "
            "take both from one training run"
        )
    return trained, topology
