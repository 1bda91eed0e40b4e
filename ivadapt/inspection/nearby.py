"""Finding the model, symbols and data that give a file's numbers their meaning."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ivadapt.arrays import Ints
from ivadapt.errors import IvadaptError
from ivadapt.inspection.source import Source
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.settings import read_settings
from ivadapt.io.text import read_keyed

if TYPE_CHECKING:
    from ivadapt.acoustic.transitions import TransitionModel

_LEVELS = 4  # the file's folder, and three above it
_DEFAULT_SHIFT_MS = 10.0
_SYMBOL_FOLDERS = ("", "graph/", "graph*/", "lang/", "data/lang/")


class Model(NamedTuple):
    path: Path
    transitions: "TransitionModel"


class Symbols(NamedTuple):
    """With no `path`, each id is its own name."""

    path: Path | None
    names: dict[int, str]

    def spell(self, ids: Ints | Sequence[int]) -> list[str]:
        return [self.names.get(number, str(number)) for number in np.asarray(ids).tolist()]


def around(folder: Path | None, patterns: Sequence[str]) -> Iterator[Path]:
    """Files that match in `folder` and then in those above it, nearest first, each once."""
    seen = set()
    for home in [folder, *folder.parents][:_LEVELS] if folder else []:
        for pattern in patterns if home != home.parent else ():
            with suppress(OSError):
                for path in sorted(home.glob(pattern)):
                    if path not in seen and path.is_file():
                        seen.add(path)
                        yield path


def read_transitions(path: Path) -> Model:
    """The start of final.mdl, which neural models have too."""
    from ivadapt.acoustic.transitions import TransitionModel
    from ivadapt.io.kaldi.objects import open_object

    with open_object(path) as reader:
        return Model(path, TransitionModel.read(reader))


def given_model(source: Source) -> Path | None:
    if source.options.model is None:
        return None
    path = Path(source.options.model)
    return path / "final.mdl" if path.is_dir() else path


def candidate_models(source: Source) -> Iterator[Model]:
    """The model that --model names, or else those near the file."""
    if given := given_model(source):
        yield read_transitions(given)
        return
    for path in around(source.folder, ("final.mdl", "model/final.mdl", "*/final.mdl")):
        with suppress(IvadaptError):
            yield read_transitions(path)


def model_of_path(source: Source, alignment: Ints) -> Model | None:
    """The nearest model through whose HMMs `alignment` is a path."""
    fitting = (m for m in candidate_models(source) if is_path(m.transitions, alignment))
    return next(fitting, None)


def is_path(transitions: "TransitionModel", ids: Ints) -> bool:
    """Whether each transition leads to the state of the next. Ids of another model do not."""
    from ivadapt.acoustic.alignment import follows_hmms

    if not len(ids) or ids.min() < 1 or ids.max() > transitions.num_ids:
        return False
    loops, states = transitions.is_self_loop[ids], transitions.tuple_indices[ids]
    stays = states[1:] == states[:-1]
    if not transitions.is_phone_final[ids].any():  # too short to tell from other integers
        return False
    if not (stays[loops[1:]].all() or stays[loops[:-1]].all()):
        return False
    return bool(transitions.hmm_states[ids[0]] == 0) and follows_hmms(transitions, ids)


def find_symbols(source: Source, what: str, ids: Ints, model: Path | None = None) -> Symbols:
    """The nearest table of `what` (words or phones) that has every one of `ids`."""
    wanted = set(np.unique(ids).tolist())
    if given := getattr(source.options, what):
        names = SymbolTable.read(Path(given)).symbols
        if lacking := wanted - names.keys():
            raise IvadaptError(
                f"{given}: has no id {min(lacking)}, which {source.path} uses; "
                f"give the {what}.txt that it was made with"
            )
        return Symbols(Path(given), names)
    patterns = [f"{folder}{what}.txt" for folder in _SYMBOL_FOLDERS]
    model = model or given_model(source)
    beside = [source.folder / f"{what}.txt"] if source.folder else []
    homes = filter(None, [model and model.resolve().parent, source.folder])
    for path in [*filter(Path.is_file, beside), *(p for h in homes for p in around(h, patterns))]:
        with suppress(IvadaptError):
            if wanted <= (names := SymbolTable.read(path).symbols).keys():
                return Symbols(path, names)
    return Symbols(None, {})


def phones_of(source: Source, model: Model) -> Symbols:
    return find_symbols(source, "phones", np.array(model.transitions.topology.phones), model.path)


def setting_beside(model: Path | None, file: str, section: str, name: str) -> float | None:
    """A positive number from a settings file in the model's folder, if it is there."""
    if model is None or not (path := model.parent / file).is_file():
        return None
    with suppress(IvadaptError, KeyError, TypeError, ValueError):
        if 0 < (value := float(read_settings(path)[section][name])) < np.inf:
            return value
    return None


def frame_seconds(model: Path | None) -> float:
    shift = setting_beside(model, "frontend.yaml", "features", "frame-shift")
    return (shift or _DEFAULT_SHIFT_MS) / 1000


def find_data(source: Source, has_key: Callable[[Path], Any], file: str) -> Path | None:
    """--data, or the nearest data directory with `file` that `has_key` accepts."""
    if source.options.data:
        return Path(source.options.data)
    for path in around(source.folder, (file, f"data/*/{file}")):
        with suppress(IvadaptError):
            if has_key(path.parent):
                return path.parent
    return None


def keyed_file(folder: Path, name: str) -> dict[str, str]:
    """One table of a data directory; empty if it has none."""
    return read_keyed(folder / name) if (folder / name).is_file() else {}


def used(**paths: Path | None) -> dict[str, str]:
    """Facts that name the files by which ids were read."""
    return {f"{what} used": str(path) for what, path in paths.items() if path}
