"""`ivadapt update-gmm`."""

import click

from ivadapt.cli.framework import options_from, subcommand
from ivadapt.train.options import GmmStepOptions


@subcommand("update-gmm", example="ivadapt update-gmm --num-gaussians 20000 1.mdl 1.acc 2.mdl")
@options_from(GmmStepOptions, "options")
@click.argument("model")
@click.argument("acc")
@click.argument("model_out")
def command(options: GmmStepOptions, model: str, acc: str, model_out: str) -> None:
    """Re-estimate a model from an accumulator, and grow it.

    ACC is what acc-gmm-stats wrote under MODEL, or a sum of such. The update of Gaussians and
    transitions is that of one iteration of train-tri.
    """
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.train.gmm_steps import update_model

    update_model(AcousticModel.read(model), acc, options).write(model_out)
