"""The plots. Each function takes the figure last, so that a summary can hold it unfinished."""

import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.evaluate.printing import printable
from ivadapt.io.files.outputs import open_output

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ivadapt.io.audio.sources import Audio
    from ivadapt.io.kaldi.posterior import Posterior

FORMATS = ("png", "svg", "pdf")

_STYLE: dict[Any, Any] = {"text.parse_math": False, "font.size": 9, "axes.titlelocation": "left"}
_CELLS: dict[str, Any] = {"aspect": "auto", "interpolation": "nearest"}
_MOST_COLUMNS = 4000
_MOST_NAMES = 150
_MOST_IN_LEGEND = 30
_DECIBELS = 65
_MARKERS = "o^sDvP"


class Span(NamedTuple):
    label: str
    start: float
    end: float


def save(draw: Callable[["Figure"], None], name: str) -> None:
    """Draw into a file, whose extension gives the format."""
    import matplotlib
    from matplotlib.figure import Figure

    form, picture = Path(name).suffix.lower()[1:], io.BytesIO()
    if form not in FORMATS:
        raise IvadaptError(f"{name}: a plot's name must end in .{', .'.join(FORMATS)}")
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(11, 4.5), dpi=110, layout="constrained")
        draw(figure)
        figure.savefig(picture, format=form)
    with open_output(Path(name)) as stream:
        stream.write(picture.getvalue())


def _axes(figure: "Figure", title: str, labels: tuple[str, str]) -> "Axes":
    axes = figure.add_subplot(xlabel=labels[0], ylabel=labels[1])
    axes.set_title(printable(title))
    axes.locator_params("x", integer=True)
    return axes


def _drawable(values: Floats, title: str) -> Floats:
    if not np.isfinite(values).any():
        raise IvadaptError(f"{title}: has no finite value to draw; choose another with --key")
    return np.ma.masked_invalid(np.atleast_2d(values).astype(np.float64))


def features(feats: Floats, title: str, figure: "Figure") -> None:
    """Draw features, with each dimension standardised so that energy does not hide the rest."""
    values = _drawable(feats, title)
    values = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-10)
    axes = _axes(figure, title, ("frame", "dimension"))
    image = axes.imshow(values.T, "RdBu_r", origin="lower", vmin=-3, vmax=3, **_CELLS)
    figure.colorbar(image, label="standard deviations from the dimension's mean", pad=0.01)


def matrix(values: Floats, title: str, figure: "Figure") -> None:
    values = _drawable(values, title)
    reach = float(np.percentile(np.abs(np.asarray(values)[np.isfinite(values)]), 99.5)) or 1.0
    axes = _axes(figure, title, ("column", "row"))
    axes.locator_params(integer=True)
    image = axes.imshow(values, "RdBu_r", vmin=-reach, vmax=reach, **_CELLS)
    figure.colorbar(image, pad=0.01)


def bars(
    values: Floats | Ints, title: str, labels: tuple[str, str], figure: "Figure", first: int = 0
) -> None:
    heights = np.where(np.isfinite(values), values, 0)
    _axes(figure, title, labels).bar(first + np.arange(len(heights)), heights)


def curves(
    rows: Sequence[Mapping[str, float]], step: str, names: Sequence[str], figure: "Figure"
) -> None:
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        points = [(row[step], row[name]) for row in rows if name in row and step in row]
        axes.plot(*zip(*points, strict=True), marker="o", markersize=3)
        axes.set(title=printable(name), xlabel=printable(step))
        axes.grid(alpha=0.3)


def _spectrogram(axes: "Axes", audio: "Audio") -> None:
    size = max(audio.rate // 40, 8)
    samples = np.nan_to_num(np.pad(audio.samples, (size // 2 + 1, size // 2)), posinf=0, neginf=0)
    hop = max(size // 5, len(samples) // _MOST_COLUMNS)
    emphasised = np.append(0, samples[1:] - 0.97 * samples[:-1].astype(np.float64))
    frames = np.lib.stride_tricks.sliding_window_view(emphasised, size)[::hop] * np.hanning(size)
    decibels = 20 * np.log10(np.abs(np.fft.rfft(frames)).T + 1e-3)
    extent = (0, max(audio.seconds, 0.01), 0, audio.rate / 2000)
    floor = decibels.max() - _DECIBELS
    axes.imshow(decibels, "Greys", aspect="auto", origin="lower", extent=extent, vmin=floor)
    axes.set(xlabel="seconds", ylabel="kHz")


def recording(audio: "Audio", title: str, figure: "Figure") -> None:
    wave, below = figure.subplots(2, sharex=True, height_ratios=(1, 3))
    step = len(audio.samples) // _MOST_COLUMNS + 1
    blocks = audio.samples[: len(audio.samples) // step * step].reshape(-1, step) / 32768
    times = np.arange(len(blocks)) * step / audio.rate
    wave.fill_between(times, blocks.min(axis=1), blocks.max(axis=1), color="C0", linewidth=0.5)
    wave.set(title=printable(title), ylabel="of full scale")
    _spectrogram(below, audio)


def _colours(count: int) -> Any:
    from matplotlib import colormaps

    paired = colormaps["tab20"](np.arange(20))
    return np.concatenate([paired[::2], paired[1::2]])[np.arange(count) % 20]


def segments(spans: Sequence[Span], audio: "Audio | None", title: str, figure: "Figure") -> None:
    """Phones or labels as a coloured band, over the spectrogram if there is audio."""
    if not spans:
        raise IvadaptError(f"{title}: has no frames to draw; choose another with --key")
    if audio is None:
        figure.set_figheight(1.8)
        band = figure.add_subplot(xlabel="seconds")
    else:
        band, below = figure.subplots(2, sharex=True, height_ratios=(1, 5))
        _spectrogram(below, audio)
    names, numbers = np.unique([span.label for span in spans], return_inverse=True)
    ranges = [(span.start, span.end - span.start) for span in spans]
    band.broken_barh(ranges, (0, 1), facecolors=_colours(len(names))[numbers], alpha=0.55)
    wide = [span for span in spans if span.end - span.start >= spans[-1].end / _MOST_NAMES]
    for label, start, end in wide:
        style: dict[str, Any] = {"ha": "center", "va": "center", "rotation": 90 * (len(label) > 2)}
        band.text((start + end) / 2, 0.5, printable(label), fontsize=8, **style)
    if audio is not None and len(spans) <= _MOST_NAMES:
        below.vlines([span.start for span in spans], 0, audio.rate / 2000, "C0", linewidth=0.5)
    band.set(title=printable(title), yticks=[], xlim=(0, spans[-1].end), ylim=(0, 1))


def posteriors(posterior: "Posterior", names: Sequence[str], title: str, figure: "Figure") -> None:
    """A row for each phone or id, in order of first appearance."""
    rows = {name: number for number, name in enumerate(dict.fromkeys(names))}
    weights = np.zeros((len(rows), posterior.num_frames))
    np.add.at(
        weights, (np.array([rows[n] for n in names], int), posterior.frames), posterior.weights
    )
    axes = _axes(figure, title, ("frame", ""))
    image = axes.imshow(_drawable(weights, title), "Blues", **_CELLS)
    if len(rows) <= 40:
        axes.set_yticks(range(len(rows)), list(map(printable, rows)), fontsize=7)
    figure.colorbar(image, label="posterior", pad=0.01)


def _projected(points: Floats, axes: "Axes") -> Floats:
    """[2, n]: the first two principal components, or a lone value against its place."""
    if points.shape[1] == 1:
        axes.set(xlabel="entry", ylabel="value")
        return np.array([np.arange(len(points)), points[:, 0]])
    centred = points - points.mean(axis=0)
    variances, directions = np.linalg.eigh(centred.T @ centred)
    shares = variances[:-3:-1] / (variances.sum() or 1)
    axes.set_xlabel(f"first principal component ({shares[0]:.0%} of the variance)")
    axes.set_ylabel(f"second principal component ({shares[1]:.0%})")
    return np.asarray(centred @ directions[:, :-3:-1]).T


def cloud(points: Floats, traits: Sequence[str | None], trait: str, figure: "Figure") -> None:
    """Vectors in a plane, coloured by a trait of their speakers; grey where it is unknown."""
    figure.set_size_inches(8, 6)
    axes = figure.add_subplot(title=f"{len(points)} vectors of length {points.shape[1]}")
    xs, ys = _projected(points, axes)
    labels = np.array([value or "" for value in traits])
    axes.scatter(xs[labels == ""], ys[labels == ""], 12, "grey")
    groups = np.unique(labels[labels != ""])
    if trait == "age" and all(group.replace(".", "", 1).isdecimal() for group in groups):
        known = labels != ""
        dots = axes.scatter(xs[known], ys[known], 12, labels[known].astype(float), cmap="viridis")
        figure.colorbar(dots, label="age")
        return
    for number, (group, colour) in enumerate(zip(groups, _colours(len(groups)), strict=True)):
        own, marker = labels == group, _MARKERS[number // 20 % len(_MARKERS)]
        axes.scatter(xs[own], ys[own], 14, color=colour, marker=marker, label=printable(group))
    if 0 < len(groups) <= _MOST_IN_LEGEND:
        figure.legend(loc="outside right upper", title=trait, frameon=False)
