"""Settings of MAP adaptation."""

from dataclasses import dataclass

from ivadapt.options import option


@dataclass(frozen=True)
class MapOptions:
    relevance: float = option(10.0, "Frames of belief in each unadapted mean.", minimum=0)
    weight_relevance: float | None = option(
        None, "The same for each state's mixture weights; unset, they stay as they are.", above=0
    )
    min_count: float = option(10.0, "With fewer weighted frames, stay unadapted.", minimum=0)
