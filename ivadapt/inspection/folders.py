"""Folders: what each is for, its main figures, and the kind of everything in it."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ivadapt.errors import IvadaptError
from ivadapt.inspection.identify import describe_file, identify
from ivadapt.inspection.source import Source
from ivadapt.inspection.summary import Row, Summary
from ivadapt.io.files.record import Record, checksum, recorded_checksums

_ALWAYS_LISTED = 60
_MODEL_FACTS = ("pdfs", "Gaussians", "dimensions", "fingerprint")


class FolderKind(NamedTuple):
    """`marks` are files of which it has at least one; `facts` are borrowed from its files."""

    name: str
    about: str
    marks: tuple[str, ...]
    facts: dict[str, dict[str, str]]


def _same(*names: str) -> dict[str, str]:
    return {name: name for name in names}


_KINDS = (
    FolderKind("work folder", "What a recipe has made.", (".stages", "results.tsv"), {}),
    FolderKind(
        "model directory",
        "All that `transcribe` needs to turn audio into words.",
        ("model.yaml",),
        {
            "frontend.yaml": {
                "features.type": "features",
                "features.encoder": "encoder",
                "features.sample-frequency": "rate",
            },
            "final.mdl": _same(*_MODEL_FACTS),
            "graph/HCLG.fst": {"states": "graph states", "arcs": "graph arcs"},
            "graph/words.txt": {"symbols": "word symbols"},
            "model.yaml": {"default-system": "default system"},
        },
    ),
    FolderKind(
        "experiment directory",
        "An acoustic model, with its tree and front end.",
        ("final.mdl",),
        {"final.mdl": _same("phones", *_MODEL_FACTS), "tree": _same("context width")},
    ),
    FolderKind(
        "graph directory",
        "A decoding graph, with its symbols.",
        ("HCLG.fst",),
        {"HCLG.fst": _same("states", "arcs"), "words.txt": {"symbols": "word symbols"}},
    ),
    FolderKind(
        "lang directory",
        "The words, phones, HMM topology and lexicon, as training and graphs take them.",
        ("L.fst", "topo"),
        {"words.txt": {"symbols": "word symbols"}, "topo": _same("phones")},
    ),
    FolderKind(
        "dictionary directory",
        "The pronunciations from which a lang directory is made.",
        ("lexicon.txt", "lexiconp.txt"),
        dict.fromkeys(("lexiconp.txt", "lexicon.txt"), _same("words", "pronunciations", "phones")),
    ),
    FolderKind(
        "data directory",
        "A set of utterances: audio, speakers and transcripts.",
        ("wav.scp", "utt2spk", "feats.scp"),
        {
            "utt2spk": {"keys": "utterances", "distinct values": "speakers"},
            "wav.scp": {"entries": "recordings", **_same("seconds", "by rate", "unread")},
            "segments": {"seconds": "seconds in segments"},
            "text": _same("words", "distinct words"),
            "spk2gender": {"commonest": "by sex"},
            "spk2age": {"min": "youngest", "max": "oldest"},
        },
    ),
    FolderKind("front end", "How audio becomes features.", ("frontend.yaml",), {}),
)
_PLAIN = FolderKind("folder", "A folder with no set layout.", (), {})


def _kind_of(path: Path) -> FolderKind:
    return next((k for k in _KINDS if any((path / mark).exists() for mark in k.marks)), _PLAIN)


def describe(source: Source) -> Summary:
    """The summary of a file or a folder."""
    if not source.path.is_dir():
        return describe_file(source)
    kind = _kind_of(source.path)
    if source.options.key is not None:
        raise IvadaptError(f"{source.path}: this {kind.name} has no keys; leave out --key")
    summary = Summary(kind.name, kind.about)
    for name, labels in kind.facts.items():
        if part := _part(source, name, summary):
            summary.facts |= {
                new: part.facts[old] for old, new in labels.items() if old in part.facts
            }
    if kind.name == "model directory":
        _add_systems(source, summary)
        _add_record(source, summary)
    if kind.name == "work folder":
        _add_progress(source, summary)
    paths = sorted(source.path.iterdir())
    limit = source.options.limit and max(source.options.limit, _ALWAYS_LISTED)
    summary.add("contents", (_content_row(source, path) for path in paths), len(paths), limit)
    return summary


def _inside(source: Source, path: Path) -> Source:
    return Source(path, path, replace(source.options, key=None))


def _part(source: Source, name: str, summary: Summary) -> Summary | None:
    """One file's own summary. A damaged file becomes a note, so that the rest is still shown."""
    if not (source.path / name).is_file():
        return None
    try:
        return describe_file(_inside(source, source.path / name))
    except IvadaptError as error:
        summary.notes.append(str(error))
        return None


def _add_systems(source: Source, summary: Summary) -> None:
    from ivadapt.model.directory import SETTINGS_FILE, ModelSettings
    from ivadapt.model.systems import parse_systems

    path = source.path / SETTINGS_FILE
    missing: dict[str, str] = {}
    try:
        systems = parse_systems(ModelSettings.read(path).definitions, str(path), missing)
    except IvadaptError as error:
        summary.notes.append(str(error))
        return
    rows = (
        {
            "system": name,
            "unit": system.unit,
            "methods": " then ".join(step.options.method for step in system.steps) or None,
            "adapters": [s.options.adapter for s in system.steps if s.options.adapter] or None,
        }
        for name, system in systems.items()
    )
    summary.add("systems", rows)
    summary.notes += missing.values()


def _add_record(source: Source, summary: Summary) -> None:
    """The command that wrote the folder, and the files that are no longer as it left them."""
    try:
        if record := Record.read(source.path):
            summary.facts["written by"] = record.command or None
            checksums = recorded_checksums(source.path).items()
            changed = [name for name, crc in checksums if checksum(source.path / name) != crc]
            summary.facts["changed since"] = changed or None
    except IvadaptError as error:
        summary.notes.append(str(error))


def _add_progress(source: Source, summary: Summary) -> None:
    from ivadapt.workflow.ledger import Ledger

    if (source.path / ".stages" / "ledger.json").is_file():
        try:
            ledger = Ledger.read(source.path)
        except IvadaptError as error:
            summary.notes.append(str(error))
        else:
            summary.facts["recipe"] = Path(ledger.invocation.script).parent.name
            summary.facts["corpus"] = ledger.invocation.corpus
            summary.facts["finished stages"] = [s.number for s in ledger.stages if s.finished]
    if results := _part(source, "results.tsv", summary):
        summary.listings += [replace(listing, title="results") for listing in results.listings]


def _content_row(source: Source, path: Path) -> Row:
    try:
        if path.is_dir():
            return {"name": f"{path.name}/", "kind": _kind_of(path).name, "bytes": None}
        if not path.is_file():
            return {"name": path.name, "kind": "not a plain file", "bytes": None}
        kind = identify(_inside(source, path)) or "unknown"
        return {"name": path.name, "kind": kind, "bytes": path.stat().st_size}
    except (IvadaptError, OSError):
        return {"name": path.name, "kind": "unreadable", "bytes": None}
