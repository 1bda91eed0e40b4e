"""Adapt a GMM-HMM speech recogniser to one short utterance.

The names in `__all__` are the public API. Every other module is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ivadapt.errors import IvadaptError

if TYPE_CHECKING:
    from ivadapt.recognizer.api import Recognizer
    from ivadapt.recognizer.endpoint import EndpointOptions
    from ivadapt.recognizer.grammars import Grammar
    from ivadapt.recognizer.pronouncing import Guess
    from ivadapt.recognizer.stream import Final, Stream
    from ivadapt.recognizer.transcript import Alternative, Transcript, Word

__version__ = "0.1.0"
__all__ = [
    "Alternative",
    "EndpointOptions",
    "Final",
    "Grammar",
    "Guess",
    "IvadaptError",
    "Recognizer",
    "Stream",
    "Transcript",
    "Word",
]

_HOMES = {
    "EndpointOptions": "endpoint",
    "Final": "stream",
    "Stream": "stream",
    "Alternative": "transcript",
    "Grammar": "grammars",
    "Guess": "pronouncing",
    "Recognizer": "api",
    "Transcript": "transcript",
    "Word": "transcript",
}


def __getattr__(name: str) -> Any:
    """Load the recogniser on first use, so that the command line starts quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module 'ivadapt' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ivadapt.recognizer.{_HOMES[name]}"), name)
