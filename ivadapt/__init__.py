"""Train a speech recogniser from a few recordings, and adapt it to each speaker.

The names in `__all__` are the public API. Every other module is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ivadapt.errors import IvadaptError as IvadaptError

if TYPE_CHECKING:
    from ivadapt.acoustic.likelihoods import GmmScores as GmmScores
    from ivadapt.adapt.adapter import Adapter as Adapter
    from ivadapt.adapt.adapter import Estimate as Estimate
    from ivadapt.adapt.adapter import FeatureAdapter as FeatureAdapter
    from ivadapt.adapt.evidence import Evidence as Evidence
    from ivadapt.adapt.ivn.sniffers import Sniffer as Sniffer
    from ivadapt.adapt.registry import Method as Method
    from ivadapt.adapt.stats import SparseStats as SparseStats
    from ivadapt.builder.training import train_model as train_model
    from ivadapt.evaluate.evaluation import Evaluation as Evaluation
    from ivadapt.grammar.grammars import Grammar as Grammar
    from ivadapt.grammar.pronouncing import Guess as Guess
    from ivadapt.io.bundle import Bundle as Bundle
    from ivadapt.io.bundle import write_bundle as write_bundle
    from ivadapt.live.endpoint import EndpointOptions as EndpointOptions
    from ivadapt.live.stream import Final as Final
    from ivadapt.live.stream import Stream as Stream
    from ivadapt.options import option as option
    from ivadapt.pipeline.profile import Profile as Profile
    from ivadapt.pipeline.transcript import Alternative as Alternative
    from ivadapt.pipeline.transcript import Transcript as Transcript
    from ivadapt.pipeline.transcript import Word as Word
    from ivadapt.recognizer.api import Recognizer as Recognizer

__version__ = "0.2.0"

_HOMES = {
    "Adapter": "adapt.adapter",
    "Alternative": "pipeline.transcript",
    "Bundle": "io.bundle",
    "EndpointOptions": "live.endpoint",
    "Estimate": "adapt.adapter",
    "Evaluation": "evaluate.evaluation",
    "Evidence": "adapt.evidence",
    "FeatureAdapter": "adapt.adapter",
    "Final": "live.stream",
    "GmmScores": "acoustic.likelihoods",
    "Grammar": "grammar.grammars",
    "Guess": "grammar.pronouncing",
    "Method": "adapt.registry",
    "Profile": "pipeline.profile",
    "Recognizer": "recognizer.api",
    "Sniffer": "adapt.ivn.sniffers",
    "SparseStats": "adapt.stats",
    "Stream": "live.stream",
    "Transcript": "pipeline.transcript",
    "Word": "pipeline.transcript",
    "option": "options",
    "train_model": "builder.training",
    "write_bundle": "io.bundle",
}
__all__ = ["IvadaptError", *_HOMES]


def __getattr__(name: str) -> Any:
    """Import each name on first use, so that the command line starts quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module 'ivadapt' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ivadapt.{_HOMES[name]}"), name)
