"""Adapt a GMM-HMM speech recogniser to one short utterance."""

from ivadapt.errors import IvadaptError

__version__ = "0.1.0"
__all__ = ["IvadaptError"]
