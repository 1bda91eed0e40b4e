"""Matrices and vectors: features, statistics, transforms and iVectors, told apart by value."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ivadapt.adapt.stats import is_stats_matrix
from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.inspection import nearby, plots
from ivadapt.inspection.source import Source
from ivadapt.inspection.summary import (
    Entries,
    Row,
    Spread,
    Summary,
    length_facts,
    shape_text,
    storage_of,
)
from ivadapt.io.files.inputs import open_input
from ivadapt.io.kaldi.objects import open_object

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TRAIT_FILES = {"speaker": "utt2spk", "sex": "spk2gender", "age": "spk2age"}
_KEYS_NAMED = 5
_WIDEST_FEATURES = 200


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


class MatrixRole(NamedTuple):
    """One use of a matrix: how to know it, and what to say of each."""

    kind: str
    about: str
    fits: Callable[[Floats], Any]
    describe: Callable[[Floats], Row]


def _is_cmvn(m: Floats) -> Any:
    return len(m) == 2 and m[0, -1] > 0 and m[1, -1] == 0 and (m[1] >= 0).all()


def _cmvn(m: Floats) -> Row:
    means = m[0, :-1] / m[0, -1]
    deviations = np.sqrt(np.maximum(m[1, :-1] / m[0, -1] - means**2, 0))
    return {"frames": m[0, -1], "means": means.round(2), "deviations": deviations.round(2)}


def _statistics(m: Floats) -> Row:
    fingerprint = "".join(f"{int(code):05x}" for code in m[0, 1:3])
    sizes = {"Gaussians": len(m) - 1, "frames": m[1:, 1].sum(), "dimensions": m.shape[1] - 2}
    return {**sizes, "version": int(-m[0, 0]), "model fingerprint": fingerprint}


def _is_map(m: Floats) -> Any:
    indices = m[:, 0]
    rising = (np.diff(indices, prepend=-1) >= 1).all() and not (indices % 1).any()
    return m.shape[1] > 2 and rising and (m[:, 1] >= 1).all()


def _map(m: Floats) -> Row:
    return {"Gaussians": len(m), "rms shift": _rms(m[:, 2:]), "top weight factor": m[:, 1].max()}


def _is_cluster(m: Floats) -> Any:
    return len(m) == 3 and m[1].min() >= 0 and abs(m[1].sum() - 1) < 1e-3 and m[2, 0] == 0


def _cluster(m: Floats) -> Row:
    def heaviest_first(weights: Floats) -> dict[str, float] | None:
        order = np.argsort(-np.abs(weights), kind="stable")[: np.count_nonzero(weights)].tolist()
        return {str(n or "si"): round(float(weights[n]), 3) for n in order} or None

    means, mixtures, coefficients = map(heaviest_first, m)
    return {"means": means, "mixture weights": mixtures, "sparse coefficients": coefficients}


def _near_identity(blocks: Floats) -> Any:
    """Transforms keep a positive diagonal that outweighs the rest; features have no such thing."""
    diagonals = np.diagonal(blocks, axis1=1, axis2=2)
    typical = np.median(diagonals)
    return (diagonals > 0).mean() > 0.9 and 3 * np.median(np.abs(blocks)) < typical < 3


def _affine_blocks(m: Floats) -> Floats:
    return m.reshape(-1, m.shape[1] - 1, m.shape[1])


def _is_affine(m: Floats) -> Any:
    dim = m.shape[1] - 1
    return dim > 1 and len(m) % dim == 0 and _near_identity(_affine_blocks(m)[..., :-1])


def _affine(m: Floats) -> Row:
    matrices, offsets = _affine_blocks(m)[..., :-1], m[:, -1]
    return {
        "transforms": len(matrices),
        "log determinant": np.linalg.slogdet(matrices)[1].mean(),
        "rms from identity": _rms(matrices - np.eye(matrices.shape[1])),
        "rms offset": _rms(offsets),
    }


def _is_stacked(m: Floats) -> Any:
    return 1 < m.shape[1] < len(m) and _near_identity(m[None, : m.shape[1]])


def _stacked(m: Floats) -> Row:
    dim = m.shape[1]
    blocks = m[: (len(m) - 1) // dim * dim].reshape(-1, dim, dim)
    count = sum(bool(_near_identity(block[None])) for block in blocks)
    log_det = np.linalg.slogdet(blocks[:count])[1].mean()
    return {"matrices": count, "biases": len(m) - count * dim, "log determinant": log_det}


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=np.float64))))


_LAYOUTS = (
    MatrixRole(
        "Gaussian statistics",
        "The count and centred sum of each Gaussian that was visited, from acc-stats.",
        is_stats_matrix,
        _statistics,
    ),
    MatrixRole(
        "CMVN statistics",
        "Sums and sums of squares, by which features are normalised.",
        _is_cmvn,
        _cmvn,
    ),
    MatrixRole(
        "cluster weights",
        "Each key's clusters, from 1, with their weights; si is the unadapted model.",
        _is_cluster,
        _cluster,
    ),
    MatrixRole(
        "affine transforms",
        "Matrices [A b] that move the features (CMLLR, Kaldi's fMLLR) or the means (MLLR).",
        _is_affine,
        _affine,
    ),
    MatrixRole(
        "MAP parameters",
        "A weight factor and a shift of the mean for each Gaussian that was visited.",
        _is_map,
        _map,
    ),
    MatrixRole(
        "IVN transforms",
        "Square matrices one below the other, then biases: for the methods ivn and cmllr-at.",
        _is_stacked,
        _stacked,
    ),
)


def _fits(layout: MatrixRole, matrix: Floats) -> bool:
    usable = matrix.ndim == 2 and matrix.size and np.isfinite(matrix).all()
    return bool(usable and layout.fits(matrix))


def matrix_table(entries: Entries[Floats]) -> Summary:
    sample = [m for m in entries.sample if m.size]
    if sample and all(m.ndim == 1 for m in sample):
        return vector_table(entries)
    sample = [m for m in sample if np.isfinite(m).all()]
    layout = next((x for x in _LAYOUTS if sample and all(_fits(x, m) for m in sample)), None)
    spread, lengths, widths, damaged = Spread(), [], Counter[int](), []
    for key, matrix in entries:
        before = spread.not_finite
        damaged += [key] * (spread.add(matrix).not_finite > before)
        lengths.append(len(matrix))
        widths.update(matrix.shape[-1:] if matrix.size else ())
    columns = next(iter(widths)) if len(widths) == 1 else sorted(widths)
    if layout:
        summary = Summary(layout.kind, layout.about, {"rows": sum(lengths), "columns": columns})
    else:
        summary = _frames(sample)
        summary.facts = {"dimensions": columns, **length_facts(lengths), **spread.facts()}
    rows = ({"key": key, **_row(layout, matrix)} for key, matrix in entries.shown.items())
    summary.add("entries", rows, entries.count)
    if damaged:
        named = ", ".join(damaged[:_KEYS_NAMED])
        summary.notes.append(f"NaN or infinity is in {len(damaged)} of the entries: {named}")
    if len(widths) > 1:
        summary.notes.append("the entries differ in their number of columns")
    key, first = entries.first
    if entries.in_full and not layout and first.ndim == 2:
        columns_of = enumerate(first.T)
        summary.add("dimensions", ({"dimension": n, **Spread.of(c).facts()} for n, c in columns_of))
    summary.draw = partial(plots.matrix if layout else plots.features, first, key)
    if layout and layout.describe is _cluster and first.ndim == 2 and first.size:
        labels = "cluster (0 is the unadapted model)", "weight in the means"
        summary.draw = partial(plots.bars, first[0], key, labels)
    return summary


def _frames(sample: list[Floats]) -> Summary:
    if sample and all(m.shape[-1] > _WIDEST_FEATURES and m.max() <= 0 for m in sample):
        return Summary("log-likelihoods", "A row for each frame, and a column for each pdf.")
    return Summary("features", "A matrix for each utterance, with a row for each frame.")


def _row(layout: MatrixRole | None, matrix: Floats) -> Row:
    fits = layout and _fits(layout, matrix)
    with np.errstate(all="ignore"):
        details = layout.describe(matrix) if layout and fits else Spread.of(matrix).facts()
    return {"shape": shape_text(matrix.shape), **details}


def single_matrix(source: Source) -> Summary:
    with open_object(source.path) as reader:
        matrix = reader.array()
    about = "One Kaldi matrix." if matrix.ndim == 2 else "One Kaldi vector."
    if source.file_name == "final.mat" and matrix.ndim == 2:
        about = f"The LDA and MLLT transform, which gives the model its {len(matrix)} dimensions."
    layout = next((layout for layout in _LAYOUTS if _fits(layout, matrix)), None)
    facts = {**_row(layout, matrix), "stored as": storage_of(source.head)}
    summary = Summary("matrix" if matrix.ndim == 2 else "vector", about, facts)
    summary.draw = partial(plots.matrix, matrix, source.file_name)
    return summary


def numpy_array(source: Source) -> Summary:
    """Summarise a NumPy file by its header, so that a pickle inside is never loaded."""
    form = np.lib.format
    with open_input(source.path) as stream:
        try:
            is_first = form.read_magic(stream) == (1, 0)
            read = form.read_array_header_1_0 if is_first else form.read_array_header_2_0
            shape, _, dtype = read(stream)
        except (ValueError, SyntaxError, TypeError, TokenError) as error:
            raise IvadaptError(f"{source.path}: its NumPy header is damaged: {error}") from None
    about = "An array. Unfinished trainings keep their shards so, in a folder named .*.resume."
    return Summary("NumPy array", about, {"shape": shape_text(shape), "type": str(dtype)})
