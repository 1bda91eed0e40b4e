"""Tables with a vector for each key: iVectors and their like."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.inspection import nearby, plots
from ivadapt.inspection.entries import Entries, Spread
from ivadapt.inspection.source import Source
from ivadapt.inspection.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TRAIT_FILES = {"speaker": "utt2spk", "sex": "spk2gender", "age": "spk2age"}


def vector_table(entries: Entries[Floats]) -> Summary:
    vectors = {key: vector.ravel() for key, vector in entries}
    sizes = sorted({len(vector) for vector in vectors.values()})
    about = "A vector for each key: iVectors, weights of voices, or a warp."
    summary = Summary("vectors", about, {"dimensions": sizes[0] if len(sizes) == 1 else sizes})
    summary.facts |= Spread.of(np.concatenate(list(vectors.values()))).facts()
    summary.facts["all zero"] = sum(not vector.any() for vector in vectors.values())
    rows = (
        {"key": key, "norm": np.linalg.norm(v.astype("f8")), "values": v.astype("f8").round(3)}
        for key, v in entries.shown.items()
    )
    summary.add("entries", rows, entries.count)
    if len(vectors) == 1:
        key, vector = entries.first
        summary.draw = partial(plots.bars, vector.ravel(), key, ("dimension", "value"))
    elif len(sizes) == 1 and sizes[0]:
        summary.draw = partial(_draw_cloud, entries.source, vectors)
    return summary


def _draw_cloud(source: Source, vectors: dict[str, Floats], figure: "Figure") -> None:
    finite = {key: vector for key, vector in vectors.items() if np.isfinite(vector).all()}
    if not finite:
        raise IvadaptError(f"{source.path}: has no finite vector to draw")
    points = np.array(list(finite.values()), np.float64)
    plots.cloud(points, _traits(source, list(finite)), source.options.color_by, figure)


def _traits(source: Source, keys: list[str]) -> list[str | None]:
    """Each key's speaker, sex or age. A key may be an utterance or a speaker."""

    def knows_keys(folder: Path) -> bool:
        utt2spk = nearby.keyed_file(folder, "utt2spk")
        return keys[0] in utt2spk or keys[0] in utt2spk.values()

    trait, folder = source.options.color_by, nearby.find_data(source, knows_keys, "utt2spk")
    if folder is None and trait == "speaker":
        return [None] * len(keys)
    if folder is None or not knows_keys(folder):
        raise IvadaptError(
            f"{source.path}: no utt2spk {f'in {folder}' if folder else 'nearby'} has its key "
            f"{keys[0]}; name the data directory with --data"
        )
    utt2spk = nearby.keyed_file(folder, "utt2spk")
    speakers = [utt2spk.get(key, key) for key in keys]
    if trait == "speaker":
        return list(speakers)
    if not (traits := nearby.keyed_file(folder, _TRAIT_FILES[trait])):
        raise IvadaptError(f"{folder}: has no {_TRAIT_FILES[trait]}; use --color-by speaker")
    return [traits.get(speaker) for speaker in speakers]
