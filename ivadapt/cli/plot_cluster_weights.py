"""`ivadapt plot-cluster-weights`."""

import click

from ivadapt.cli.framework import subcommand


@subcommand(
    "plot-cluster-weights",
    example="ivadapt plot-cluster-weights ark:cluster-omp-ml.params.ark weights.svg",
)
@click.argument("params_rspec")
@click.argument("svg_out")
def command(params_rspec: str, svg_out: str) -> None:
    """Plot sparse coefficients against ML weights.

    The parameters are those of `adapt --method cluster-omp-ml`, which hold both.
    """
    from ivadapt.evaluate.cluster_plot import plot_cluster_weights

    plot_cluster_weights(params_rspec, svg_out)
