"""Tables with ids for each frame: alignments, labels and posteriors."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from ivadapt.acoustic.alignment import phone_segments
from ivadapt.arrays import Ints
from ivadapt.inspection import nearby, plots
from ivadapt.inspection.audio import utterance_audio
from ivadapt.inspection.source import Source
from ivadapt.inspection.summary import Entries, Row, Summary, length_facts
from ivadapt.io.kaldi.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COMMONEST = 8
_MOST_CANDIDATES = 10


class PhoneReader:
    """Reads transition-ids as named phones with times."""

    def __init__(self, source: Source, model: nearby.Model) -> None:
        self.source, self.model = source, model
        self.symbols = nearby.phones_of(source, model)
        self.shift = nearby.frame_seconds(model.path)

    def facts(self) -> dict[str, str]:
        return nearby.used(model=self.model.path, phones=self.symbols.path)

    def spans(self, alignment: Ints) -> list[plots.Span]:
        """The alignment's spans; none if it has ids that the model does not."""
        if (
            alignment.min(initial=1) < 1
            or alignment.max(initial=1) > self.model.transitions.num_ids
        ):
            return []
        phones, starts, lengths = phone_segments(self.model.transitions, alignment)
        return _spans(self.symbols.spell(phones), starts, lengths, self.shift)


def _spans(labels: list[str], starts: Ints, lengths: Ints, shift: float) -> list[plots.Span]:
    edges = (np.array([starts, starts + lengths]) * shift).round(4).tolist()
    return list(map(plots.Span, labels, *edges))


def span_rows(spans: list[plots.Span], what: str) -> Iterator[Row]:
    return ({"start": span.start, "end": span.end, what: span.label} for span in spans)


def draw_spans(source: Source, key: str, spans: list[plots.Span], figure: "Figure") -> None:
    plots.segments(spans, utterance_audio(source, key), key, figure)


def integer_table(entries: Entries[Ints]) -> Summary:
    model = nearby.model_of_path(entries.source, max(entries.sample, key=len))
    return _alignments(entries, PhoneReader(entries.source, model)) if model else _labels(entries)


def _alignments(entries: Entries[Ints], reader: PhoneReader) -> Summary:
    transitions, lengths, strangers = reader.model.transitions, [], []
    frames = np.zeros(transitions.phones.max() + 1, np.int64)
    for key, ids in entries:
        lengths.append(len(ids))
        if nearby.is_path(transitions, ids):
            frames += np.bincount(transitions.phones[ids], minlength=len(frames))
        elif len(ids):
            strangers.append(key)
    top = np.argsort(-frames, kind="stable")[: min(_COMMONEST, np.count_nonzero(frames))]
    shares = dict(
        zip(reader.symbols.spell(top), (frames[top] / frames.sum()).round(3), strict=True)
    )
    facts = {**length_facts(lengths), "seconds": round(sum(lengths) * reader.shift, 2)}
    summary = Summary("alignments", "A transition-id for each frame, shown as phones.")
    summary.facts = {**facts, "share of frames": shares, **reader.facts()}
    key, first = entries.first
    if entries.in_full:
        summary.add("phones", span_rows(reader.spans(first), "phone"))
    else:
        rows = (
            {"key": key, "frames": len(ids), "phones (start)": _timeline(reader.spans(ids))}
            for key, ids in entries.shown.items()
        )
        summary.add("entries", rows, entries.count)
    if strangers:
        summary.notes.append(f"{len(strangers)} are no path of this model, such as {strangers[0]}")
    if reader.symbols.path is None:
        summary.notes.append("the phones are shown by id; --phones gives them names")
    summary.draw = partial(draw_spans, entries.source, key, reader.spans(first))
    return summary


def _timeline(spans: list[plots.Span]) -> str:
    return " ".join(f"{span.label}({span.start:.2f})" for span in spans)


def _runs(ids: Ints, shift: float) -> list[plots.Span]:
    starts = np.flatnonzero(np.diff(ids.astype(np.int64), prepend=1 << 40))
    labels = list(map(str, ids[starts].tolist()))
    return _spans(labels, starts, np.diff(starts, append=len(ids)), shift)


def _labels(entries: Entries[Ints]) -> Summary:
    counts, lengths, source = Counter[int](), [], entries.source
    for _, ids in entries:
        lengths.append(len(ids))
        values, numbers = np.unique(ids, return_counts=True)
        counts.update(dict(zip(values.tolist(), numbers.tolist(), strict=True)))
    about = "Integers for each key, such as each frame's sniffing label or pdf-id."
    summary = Summary("labels", about, {**length_facts(lengths), "distinct": len(counts)})
    if counts:
        shares = {label: round(n / sum(lengths), 3) for label, n in counts.most_common(_COMMONEST)}
        summary.facts |= {"min": min(counts), "max": max(counts), "share of frames": shares}
    key, first = entries.first
    runs = _runs(first, nearby.frame_seconds(nearby.given_model(source)))
    if entries.in_full:
        summary.add("runs", span_rows(runs, "label"))
    else:
        rows = ({"key": k, "frames": len(ids), "values": ids} for k, ids in entries.shown.items())
        summary.add("entries", rows, entries.count)
    if source.options.model:
        summary.notes.append(f"these are not transition-ids of {source.options.model}")
    elif counts and min(counts) > 0:
        summary.notes.append("if these are alignments, --model shows them as phones")
    summary.draw = partial(draw_spans, source, key, runs)
    return summary


def _likeliest(posterior: Posterior) -> Ints:
    """The index of the heaviest entry of each frame that has any."""
    order = np.lexsort((-posterior.weights, posterior.frames))
    return order[np.unique(posterior.frames, return_index=True)[1]]


def _posterior_model(source: Source, sample: list[Posterior]) -> nearby.Model | None:
    """Soft posteriors are no path, so they get a model only where no other could be meant."""
    longest = max(sample, key=lambda posterior: posterior.num_frames)
    if model := nearby.model_of_path(source, longest.ids[_likeliest(longest)]):
        return model
    ids = np.concatenate([posterior.ids for posterior in sample])
    if not len(ids) or ids.min() < 1:
        return None
    candidates = islice(nearby.candidate_models(source), _MOST_CANDIDATES)
    models = [model for model in candidates if ids.max() <= model.transitions.num_ids]
    is_soft = len(longest.ids) > longest.num_frames or source.options.model
    return models[0] if is_soft and len(models) == 1 else None


def posterior_table(entries: Entries[Posterior]) -> Summary:
    source, lengths, pairs, weight = entries.source, [], 0, 0.0
    for _, posterior in entries:
        lengths.append(posterior.num_frames)
        pairs += len(posterior.ids)
        weight += float(posterior.weights.sum(dtype=np.float64))
    frames = max(sum(lengths), 1)
    summary = Summary("posteriors", "Weighted transition-ids or pdf-ids for each frame.")
    summary.facts = {**length_facts(lengths), "ids a frame": pairs / frames}
    summary.facts["weight a frame"] = weight / frames
    model = _posterior_model(source, entries.sample)
    reader = PhoneReader(source, model) if model else None
    summary.facts |= reader.facts() if reader else {}
    key, first = entries.first
    if entries.in_full:
        summary.add("frames", _frame_rows(first, reader))
    else:
        rows = (
            {"key": key, "frames": p.num_frames, "ids": len(p.ids), "weight": p.weights.sum()}
            for key, p in entries.shown.items()
        )
        summary.add("entries", rows, entries.count)
    summary.draw = partial(plots.posteriors, first, _id_names(first.ids, reader), key)
    return summary


def _id_names(ids: Ints, reader: PhoneReader | None) -> list[str]:
    if reader is None or not 1 <= ids.min(initial=1) <= ids.max(initial=1) <= _last_id(reader):
        return list(map(str, ids.tolist()))
    return reader.symbols.spell(reader.model.transitions.phones[ids])


def _last_id(reader: PhoneReader) -> int:
    return reader.model.transitions.num_ids


def _frame_rows(posterior: Posterior, reader: PhoneReader | None) -> Iterator[Row]:
    names = _id_names(posterior.ids, reader)
    for n, name in enumerate(names):
        row = {"frame": posterior.frames[n], "id": posterior.ids[n], "weight": posterior.weights[n]}
        yield {**row, "phone": name} if reader else row
