"""What every layout is read into, before anything is checked or written."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ivadapt.graph.dictionary import Dictionary
from ivadapt.io.audio.sources import AudioSource
from ivadapt.io.data.segments import Segment

SETS = ("train", "dev", "test")


@dataclass(frozen=True)
class Utterance:
    """A transcribed audio file, or a segment of one."""

    key: str
    speaker: str
    audio: str  # an absolute path, or a command that ends in "|"
    words: tuple[str, ...]
    segment: Segment | None = None
    # Known once the audio has been opened, which that of a command is not.
    seconds: float = 0.0
    rate: int = 0
    copy_of: str = ""  # the key of the utterance that this is a re-coded or noisier copy of
    digest: str = ""  # of its samples, if the corpus was screened

    @property
    def source(self) -> AudioSource:
        if self.segment is None:
            return AudioSource(self.audio)
        return AudioSource(self.audio, self.segment.start, self.segment.end, self.segment.channel)

    @property
    def recording(self) -> str:
        return self.segment.recording if self.segment else self.key


Sets = dict[str, list[Utterance]]


@dataclass
class Corpus:
    """A corpus in memory. Its "train" set is all that it does not call dev or test."""

    about: str
    sets: Sets
    dictionary: Dictionary | None = None
    lm: Path | None = None
    unlabelled: list[Utterance] = field(default_factory=list)
    # Tables by file name: "spk2..." ones are keyed by speaker, "reco2..." ones by recording.
    extras: dict[str, dict[str, str]] = field(default_factory=dict)
    # Further files of a set, such as {"test": {"stm": ...}}.
    attachments: dict[str, dict[str, bytes]] = field(default_factory=dict)
    # The sample rate of ".raw" files, which have no header to give it.
    raw_rate: int | None = None
    # Whether letter case and punctuation in the transcripts are accidents of typing.
    loosely_typed: bool = False
    # Whether its audio may be commands. Only a wav.scp has those: a list's cell is always a path.
    has_commands: bool = False
    # Whether its makers have checked it, so that it is not searched for people's slips.
    is_published: bool = False
    # The share of speakers to hold out as dev, for a corpus that is published without that set.
    usual_dev_share: float = 0.0
    # What the corpus was taken to be, and each of its files that was not used, with the reason.
    form: str = ""
    passed_over: dict[Path, str] = field(default_factory=dict)

    @property
    def utterances(self) -> list[Utterance]:
        """Those of every set."""
        return [utterance for utterances in self.sets.values() for utterance in utterances]

    @property
    def training(self) -> list[Utterance]:
        """The training set, or everything if there is none."""
        return self.sets.get("train") or self.utterances


def names_speakers(utterances: Sequence[Utterance]) -> bool:
    """In a corpus that names none, each recording counts as a speaker of its own."""
    return len({utterance.speaker for utterance in utterances}) < len(utterances)
