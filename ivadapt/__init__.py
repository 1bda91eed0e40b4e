"""Adapt a GMM-HMM speech recogniser to one short utterance.

The names in `__all__` are the public API. Every other module is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ivadapt.errors import IvadaptError

if TYPE_CHECKING:
    from ivadapt.evaluate.evaluation import Evaluation
    from ivadapt.grammar.grammars import Grammar
    from ivadapt.grammar.pronouncing import Guess
    from ivadapt.live.endpoint import EndpointOptions
    from ivadapt.live.stream import Final, Stream
    from ivadapt.pipeline.profile import Profile
    from ivadapt.pipeline.transcript import Alternative, Transcript, Word
    from ivadapt.recognizer.api import Recognizer

__version__ = "0.1.0"
__all__ = [
    "Alternative",
    "EndpointOptions",
    "Evaluation",
    "Final",
    "Grammar",
    "Guess",
    "IvadaptError",
    "Profile",
    "Recognizer",
    "Stream",
    "Transcript",
    "Word",
]

_HOMES = {
    "EndpointOptions": "live.endpoint",
    "Evaluation": "evaluate.evaluation",
    "Final": "live.stream",
    "Stream": "live.stream",
    "Alternative": "pipeline.transcript",
    "Grammar": "grammar.grammars",
    "Guess": "grammar.pronouncing",
    "Profile": "pipeline.profile",
    "Recognizer": "recognizer.api",
    "Transcript": "pipeline.transcript",
    "Word": "pipeline.transcript",
}


def __getattr__(name: str) -> Any:
    """Load the recogniser on first use, so that the command line starts quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module 'ivadapt' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ivadapt.{_HOMES[name]}"), name)
