"""Settings of iVector training and estimation."""

from dataclasses import dataclass


@dataclass(frozen=True)
class IvectorOptions:
    pass
