"""Settings of `train`, and of the steps that check a model."""

from dataclasses import dataclass

from ivadapt.options import option

DEFAULT_ENCODER = "openai/whisper-tiny"
NO_ENCODER = "none"


@dataclass(frozen=True)
class ConfidenceOptions:
    clips: int = option(600, "Words and short phrases to take from the data, at most.", minimum=10)


@dataclass(frozen=True)
class TrainingOptions:
    encoder: str = option(
        DEFAULT_ENCODER,
        f"The pretrained encoder: a hub name, a folder or an ONNX file; {NO_ENCODER} is MFCC, "
        "which needs no download.",
    )
    report: str | None = option(None, "Folder for the report; unset, MODEL_DIR-report.")
    grammar: str | None = option(
        None, "What the model listens for; unset, the corpus's own words or an n-gram of them."
    )
    language: str | None = option(
        None, "A code such as en, or a table of number words, for numerals and built-in grammars."
    )
    sample_rate: int | None = option(
        None,
        "Rate in Hz that audio is brought to, such as 8000 for calls; unset, the corpus's own.",
        minimum=4000,
        maximum=48000,
    )
    compare: str | None = option(None, "An older model, to say whether the new one is better.")
    work: str | None = option(None, "Keep every stage's output in this folder.")
