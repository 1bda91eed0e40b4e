"""What each command writes into its output folder.

A folder from a release that kept no record is known by its layout alone.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple


class Layout(NamedTuple):
    """Commands with one `kind` may replace each other's folders.

    `required` are the files that they always write, and `files` patterns for all that a new run
    supersedes. Other commands add `added` later. A command that `inherits` files copies its inputs
    into its output, and so may work in place.

    For a folder with no record, `check` has the last word, and is given the new folder too once
    there is one; `listed` gives patterns for the files that the folder itself says were written.
    """

    kind: str
    required: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    added: tuple[str, ...] = ()
    inherits: tuple[str, ...] = ()
    check: Callable[[Path, Path | None], bool] = lambda _old, _new: True
    listed: Callable[[Path], list[str]] = lambda _old: []

    def describes(self, folder: Path, successor: Path | None) -> bool:
        is_whole = self.required and all((folder / name).is_file() for name in self.required)
        return bool(is_whole) and self.check(folder, successor)


def _lines(path: Path) -> list[bytes]:
    return path.read_bytes().splitlines()


def _is_repaired_copy(old: Path, new: Path | None) -> bool:
    """Any data directory has these files, so it must be in our form, and of the same audio."""
    tables = [_lines(old / name) for name in ("wav.scp", "utt2spk", "spk2utt")]
    is_tidy = all(lines == sorted(lines) and all(b" " in x for x in lines) for lines in tables)
    is_tidy &= all(b" /" in line or line.endswith(b"|") for line in tables[0])
    if not is_tidy or (old.parent / ".prepared").exists():
        return False
    return new is None or not set(tables[0]).isdisjoint(_lines(new / "wav.scp"))


def _prepared_files(old: Path) -> list[str]:
    """The stamp names the top-level outputs, after a heading."""
    tables = (*_TABLES, "utt2*", "spk2*", "reco2*", "stm", "glm")
    patterns = [f"{part}/{name}" for part in ("train", "dev", "test") for name in tables]
    patterns += ["about.txt", "passed_over.txt", "lm.arpa", "dict/*.txt", "audio/*.wav"]
    named = _lines(old / ".prepared")[1:]
    return [".prepared", *(p for p in patterns if not named or p.split("/")[0].encode() in named)]


def _is_our_graph(old: Path, _: Path | None) -> bool:
    is_kaldis = (old / "num_pdfs").exists() or (old / "disambig_tid.int").exists()
    return not is_kaldis and ((old / "phones").is_dir() or (old / "lexicon").is_dir())


def _is_export(old: Path, _: Path | None) -> bool:
    """A whole model has this file, and an export of it does not."""
    return not (old / "phones.txt").exists()


def _has_no_model(old: Path, _: Path | None) -> bool:
    return not (old / "final.mdl").exists()


_FRONT_END_FILES = (
    *("frontend.yaml", "final.mat", "encoder.onnx", "cmvn_opts", "splice_opts", "delta_opts"),
    *("mfcc.conf", "plp.conf", "fbank.conf"),
)
_TABLES = ("wav.scp", "utt2spk", "spk2utt", "text", "segments")
_LEXICON = ("lexicon/lexicon.txt", "lexicon/lexiconp.txt", "lexicon/lexicon.yaml")
_SYMBOLS = ("words.txt", "phones.txt", "phones/*.int", "phones/*.txt", "phones/*.csl", *_LEXICON)
_GRAPH_FILES = ("HCLG.fst", "grammar.grxml", *_SYMBOLS)
_TRAINED = ("final.mdl", "tree", "phones.txt", *_FRONT_END_FILES)

_MODEL = Layout(
    "model",
    ("model.yaml", "frontend.yaml", "final.mdl", "graph/HCLG.fst"),
    ("model.yaml", "adapters/*", *_TRAINED, *(f"graph/{name}" for name in _GRAPH_FILES)),
    added=("confidence.yaml",),
)
_EXPERIMENT = Layout(
    "experiment",
    ("frontend.yaml", "final.mdl", "ali.ark"),
    ("ali.ark", "training.curve.tsv", *_TRAINED),
)
_COPIES = ("utt2uniq", "utt2frames", "wav.ark", *_TABLES)
_NORMALIZED = Layout(
    "normalised set", ("final.mdl", "feats.ark", "ali.ark"), ("final.mdl", "feats.ark", "ali.ark")
)
_SYNTHETIC = Layout("made corpus", ("about.txt",))  # its writer checks what about.txt says

_LAYOUTS = {
    "make-model": _MODEL._replace(inherits=("model.yaml",)),
    "import-kaldi": _MODEL,
    "train": _MODEL._replace(kind="trained model"),
    "export-model": _MODEL._replace(kind="export", check=_is_export),
    "train-mono": _EXPERIMENT,
    "train-tri": _EXPERIMENT,
    "align-copies": _EXPERIMENT,
    "train-vtln": _NORMALIZED,
    "train-fmllr-bases": _NORMALIZED,
    "compute-feats": Layout("front end", ("frontend.yaml",), _FRONT_END_FILES, check=_has_no_model),
    "make-graph": Layout("graph", ("HCLG.fst", "words.txt"), _GRAPH_FILES, check=_is_our_graph),
    "prepare-lang": Layout(
        "lang",
        ("L.fst", "L_disambig.fst", "lexicon/lexicon.yaml"),
        ("L.fst", "L_disambig.fst", "topo", "oov.txt", "oov.int", *_SYMBOLS),
    ),
    "perturb-data": Layout("perturbed", ("utt2uniq", "raw.ark"), ("raw.ark", *_COPIES)),
    "distort-data": Layout("distorted", ("utt2uniq", "wav.ark"), _COPIES),
    "validate-data": Layout("repaired", _TABLES[:3], check=_is_repaired_copy),
    "prepare-corpus": Layout("prepared corpus", (".prepared",), listed=_prepared_files),
    "make-demo-corpus": _SYNTHETIC,
    "simulate-calls": _SYNTHETIC,
}


def layout_of(command: str) -> Layout:
    return _LAYOUTS.get(command) or Layout(command)
