"""Settings of `collect`."""

from dataclasses import dataclass

from ivadapt.options import option


@dataclass(frozen=True)
class CollectOptions:
    prompts: str | None = option(None, "What volunteers are to say, one prompt on each line.")
    takes: int = option(2, "How often a volunteer says each prompt.", minimum=1, maximum=100)
    model: str | None = option(
        None, "A model directory. It proposes words, and its report gives the suspect labels."
    )
    suspects: str | None = option(
        None, "The suspect-labels.tsv to review, if it is neither in DIR nor in the model's report."
    )
    no_review: bool = option(False, "Only record, so that volunteers hear nobody else's voice.")
    port: int = option(2701, "Port to listen on; 0 takes a free one.", minimum=0, maximum=65535)
    certificate: str | None = option(
        None, "A PEM file with a certificate and its key. Other devices record only over HTTPS."
    )
