"""The model card: a README that says what a model was made from, and how well it does."""

from collections.abc import Sequence
from pathlib import Path

from ivadapt import __version__
from ivadapt.builder.folds import count_seconds, count_words
from ivadapt.corpora.corpus import Corpus, Utterance, names_speakers
from ivadapt.evaluate.training_report import TrainingReport
from ivadapt.features.encoder.options import EncoderOptions
from ivadapt.features.options import FeatureOptions
from ivadapt.io.files.outputs import write_text

CARD_FILE = "README.md"

_NAMES_A_FOLDER = "The corpus in the folder"  # how a corpus with no credit of its own is described
_USE = """\
```sh
ivadapt transcribe --model MODEL_DIR recording.wav
ivadapt serve --model MODEL_DIR
```"""


def describe_data(training: Sequence[Utterance]) -> str:
    speakers = len({utterance.speaker for utterance in training})
    vocabulary = len({word for utterance in training for word in utterance.words})
    voices = f" by {speakers:,} speaker{'s' * (speakers != 1)}" * names_speakers(training)
    return (
        f"{len(training):,} recordings ({count_seconds(training) / 60:,.1f} minutes){voices}, "
        f"with {count_words(training):,} words, {vocabulary:,} of them distinct"
    )


def credit(corpus: Corpus) -> str:
    """The corpus's own credit, or nothing if it has none."""
    return corpus.about.partition(_NAMES_A_FOLDER)[0]


def describe_front_end(features: FeatureOptions) -> str:
    rate = f"Audio is brought to {features.sample_frequency} Hz."
    if not isinstance(features, EncoderOptions):
        return f"The front end is {features.type.upper()}, with no pretrained weights. {rate}"
    licence = "Their licence is their publisher's: check it before you ship this model."
    if features.encoder.startswith("openai/whisper-"):
        licence = "OpenAI publishes them under the MIT licence, and on the hub under Apache-2.0."
    revision = f" (revision {features.revision[:12]})" if features.revision else ""
    return (
        f"The front end is the pretrained encoder {features.encoder}{revision}, whose weights are "
        f"in the model directory. {licence} {rate}"
    )


def write_card(
    model_dir: Path,
    corpus: Corpus,
    features: FeatureOptions,
    findings: TrainingReport,
    remarks: Sequence[str],
) -> None:
    """The card may be shipped, so it holds no speaker's name and no path."""
    choice = f"The default system is `{findings.choice.name}`: {findings.choice.reason}."
    sections = {
        "# Speech recogniser": f"Trained with ivadapt {__version__}.\n\n{_USE}",
        "## Data": f"It was trained on {describe_data(corpus.training)}. {credit(corpus)}".strip(),
        "## Front end and its licence": describe_front_end(features),
        "## Figures": "\n".join(f"- {line}" for line in [*findings.headline, choice, *remarks]),
    }
    write_text(model_dir / CARD_FILE, "\n".join(f"{a}\n\n{b}\n" for a, b in sections.items()))
