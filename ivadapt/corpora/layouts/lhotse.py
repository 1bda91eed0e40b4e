"""lhotse's manifests: recordings with supervisions, or cuts that hold both."""

import re
from collections.abc import Iterator
from pathlib import Path

from ivadapt.corpora.companions import corpus_from_recordings
from ivadapt.corpora.contents import Contents, unpacked
from ivadapt.corpora.corpus import Corpus
from ivadapt.corpora.lists.manifests import Record, read_records
from ivadapt.corpora.loose import LooseRecording
from ivadapt.corpora.options import LayoutOptions
from ivadapt.corpora.set_names import set_named_in
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.tally import Tally


def recognises(files: Contents) -> bool:
    manifests = _manifests(files)
    return bool(manifests["cuts"] or manifests["supervisions"])


def read(files: Contents, options: LayoutOptions, tally: Tally) -> Corpus:
    manifests = _manifests(files)
    kind = "supervisions" if manifests["supervisions"] and manifests["recordings"] else "cuts"
    if not manifests[kind]:
        raise IvadaptError(
            f"{manifests['supervisions'][0]}: has no manifest of recordings beside it; add that"
        )
    found: list[LooseRecording] = []
    for path in manifests[kind]:
        sources = [] if kind == "cuts" else _recordings_for(path, manifests["recordings"])
        files.use([path, *sources])
        known = {record.get("id"): record for p in sources for _, record in read_records(p)}
        for place, record in read_records(path):
            try:
                found += _utterances(record, known, path, files)
            except UtteranceError as error:
                tally.skip(place, str(error))
            except (KeyError, TypeError, ValueError, AttributeError) as error:
                tally.skip(place, f"is not as lhotse writes it ({error!r}); write it again")
    corpus = corpus_from_recordings(found, files, options, tally)
    corpus.form = f"lhotse's manifests of {kind}"
    return corpus


def _manifests(files: Contents) -> dict[str, list[Path]]:
    """Told by their first records, since their names vary."""
    kinds = {"cuts": "supervisions", "supervisions": "recording_id", "recordings": "sources"}
    found: dict[str, list[Path]] = {kind: [] for kind in kinds}
    for path in files.others:
        is_json = unpacked(path).suffix in (".json", ".jsonl")
        if is_json and re.search("cut|supervision|recording", path.name.lower()):
            _, first = next(read_records(path), ("", {}))
            if "id" in first and (kind := next((k for k in kinds if kinds[k] in first), None)):
                found[kind].append(path)
    return found


def _recordings_for(supervisions: Path, manifests: list[Path]) -> list[Path]:
    twin = supervisions.with_name(supervisions.name.replace("supervision", "recording"))
    return [twin] if twin in manifests else manifests


def _utterances(
    record: Record, known: dict[object, Record], path: Path, files: Contents
) -> Iterator[LooseRecording]:
    if "tracks" in record:
        raise UtteranceError("is a mixed cut, whose audio is in no file; save its audio first")
    is_cut = "supervisions" in record
    recording = record["recording"] if is_cut else known.get(record["recording_id"])
    if recording is None:
        raise UtteranceError(f"its recording {record['recording_id']} is in no manifest")
    if any(step.get("name") != "Resample" for step in recording.get("transforms") or ()):
        raise UtteranceError("is a perturbed copy, whose audio is in no file")
    for each in record["supervisions"] if is_cut else [record]:
        channels = each.get("channel", 0)
        channels = channels if isinstance(channels, list) else [channels]
        source = next((s for s in recording["sources"] if channels[0] in s["channels"]), None)
        if source is None or source["type"] != "file":
            raise UtteranceError("its audio is not a file; export it with `lhotse kaldi export`")
        if each.get("text") is None:
            raise UtteranceError("has no text")
        start = float(each["start"]) + (float(record["start"]) if is_cut else 0)
        is_one_side = len(channels) == 1 < len(source["channels"])
        yield LooseRecording(
            files.find(source["source"], path),
            str(each["text"]),
            speaker=str(each.get("speaker") or ""),
            set_name=set_named_in(unpacked(path).stem) or files.set_of(path),
            facts={"gender": str(each.get("gender") or "")},
            start=max(start, 0.0),
            end=start + float(each["duration"]),
            channel=source["channels"].index(channels[0]) if is_one_side else None,
        )
