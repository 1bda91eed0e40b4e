"""Settings of the feature transforms."""

from dataclasses import dataclass

from ivadapt.options import option


@dataclass(frozen=True)
class CmllrOptions:
    min_count: float = option(500.0, "With fewer weighted frames, stay unadapted.", minimum=0)
