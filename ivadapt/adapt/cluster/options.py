"""Settings for building cluster models, and for interpolating them."""

from dataclasses import dataclass

from ivadapt.adapt.options import MAX_ATOMS, WeightOptions
from ivadapt.options import option


@dataclass(frozen=True)
class DictionaryOptions:
    """The paper has 8 clusters, both relevance factors at 0, and no smoothing."""

    num_clusters: int = option(32, "Clusters of speakers, at most.", minimum=1, maximum=MAX_ATOMS)
    speaker_relevance: float = option(
        10.0, "MAP relevance factor of the supervectors by which speakers are grouped.", minimum=0
    )
    relevance: float = option(50.0, "MAP relevance factor of a cluster's means.", minimum=0)
    weight_relevance: float = option(20.0, "The same for its mixture weights.", minimum=0)
    weight_floor: float = option(1e-3, "Floor on its mixture weights.", above=0, maximum=1)
    smooth: bool = option(
        True, "Take the MAP prior from the cluster's MLLR, corrected by phone and by state."
    )


@dataclass(frozen=True)
class ClusterOptions(WeightOptions):
    num_iters: int = option(1, "Rounds of ML weights and posteriors, at most.", minimum=1)
    selection: str = option(
        "all", "How clusters are selected.", choices=("all", "omp", "lasso", "likelihood")
    )
    num_atoms: int = option(4, "Clusters to select, unless the selection is all.", minimum=1)
    weighting: str = option(
        "shrunk",
        "Weights from the selection's coefficients, by ML, or by ML shrunk to the unadapted model.",
        choices=("approximate", "ml", "shrunk"),
    )
    shrinkage: float = option(2.0, "Strength of the prior on shrunk weights.", above=0)
    interpolate: str = option(
        "means", "What is interpolated.", choices=("means", "weights", "both")
    )


_PROPOSAL = {"selection": "omp", "weighting": "approximate", "interpolate": "both"}
_ML: dict[str, str | int] = {"weighting": "ml", "num-iters": 7, "interpolate": "means"}

# The rows of the paper's tables: a summary, and the settings that make each.
PUBLISHED_FORMS: dict[str, tuple[str, dict[str, str | int]]] = {
    "cluster-omp": ("as published: OMP, approximate weights", {**_PROPOSAL}),
    "cluster-omp-means": ("the same, on means only", {**_PROPOSAL, "interpolate": "means"}),
    "cluster-omp-weights": (
        "the same, on mixture weights only",
        {**_PROPOSAL, "interpolate": "weights"},
    ),
    "cluster-lasso": ("Lasso, approximate weights", {**_PROPOSAL, "selection": "lasso"}),
    "cluster-omp-ml": ("OMP, ML weights", {**_ML, "selection": "omp"}),
    "cluster-omp-ml1": (
        "OMP, one round of ML weights",
        {**_ML, "selection": "omp", "num-iters": 1},
    ),
    "cluster-ml-ml": ("the likeliest clusters, ML weights", {**_ML, "selection": "likelihood"}),
    "cluster-best": (
        "the likeliest cluster alone",
        {**_PROPOSAL, "selection": "likelihood", "num-atoms": 1},
    ),
    "cat": ("all clusters, ML weights", {**_ML, "selection": "all"}),
}
