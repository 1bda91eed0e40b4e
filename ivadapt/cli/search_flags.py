"""Flags that `decode` and `rescore` share."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from ivadapt.adapt.options import AdaptationOptions
from ivadapt.cli.framework import Callback
from ivadapt.search.options import SearchOptions

if TYPE_CHECKING:
    from ivadapt.recognizer.tables import TableSearch

_OUTPUTS = {
    "alignments": "Write each best path's transition-ids.",
    "lattices": "Write state-level lattices.",
    "posteriors": "Write the lattices' posteriors, for `adapt --posteriors`.",
}


def with_outputs(function: Callback) -> Callback:
    """Add the optional tables, and pass those that were asked for as `outputs`."""

    @functools.wraps(function)
    def wrapper(*args: Any, **values: Any) -> Any:
        outputs = {name: wspec for name in _OUTPUTS if (wspec := values.pop(name))}
        return function(*args, outputs=outputs, **values)

    decorated: Callback = wrapper
    for name, description in reversed(_OUTPUTS.items()):
        decorated = click.option(f"--{name}", metavar="WSPEC", help=description)(decorated)
    return click.option("--words", metavar="FILE", required=True, help="The graph's words.txt.")(
        decorated
    )


@contextmanager
def open_search(
    model_name: str,
    options: SearchOptions,
    adaptation: AdaptationOptions,
    words: str,
    feats_rspec: str,
    outputs: dict[str, str],
) -> Iterator["TableSearch"]:
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.adapt.stored import open_params
    from ivadapt.io.symbols import SymbolTable
    from ivadapt.recognizer.tables import TableSearch

    model, symbols = AcousticModel.read(model_name), SymbolTable.read(words)
    with open_params(adaptation, model) as stored:
        yield TableSearch(model, options, symbols, words, feats_rspec, outputs, stored)
