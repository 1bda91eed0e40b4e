"""Settings of `inspect`."""

from dataclasses import dataclass

from ivadapt.options import option


@dataclass(frozen=True)
class InspectOptions:
    key: str | None = option(None, "Show one utterance, word, array or setting in full.")
    limit: int = option(10, "Rows to show of a long list; 0 shows them all.", minimum=0)
    model: str | None = option(None, "final.mdl or its folder; unset, one is looked for nearby.")
    words: str | None = option(None, "words.txt; unset, it is looked for nearby.")
    phones: str | None = option(None, "phones.txt; unset, it is looked for nearby.")
    data: str | None = option(None, "Data directory, for plots; unset, it is looked for nearby.")
    acoustic_scale: float | None = option(
        None, "For a lattice's paths; unset, the model directory's, else that of decode.", above=0
    )
    color_by: str = option(
        "speaker", "What colours a plot of iVectors.", choices=("speaker", "sex", "age")
    )
