"""What every layout is read into, before anything is checked or written."""

from dataclasses import dataclass, field
from pathlib import Path

from ivadapt.graph.dictionary import Dictionary
from ivadapt.io.data.directory import Segment

SETS = ("train", "dev", "test")


@dataclass(frozen=True)
class Utterance:
    """A transcribed audio file, or a segment of one."""

    key: str
    speaker: str
    audio: str  # an absolute path, or a command that ends in "|"
    words: tuple[str, ...]
    segment: Segment | None = None

    @property
    def recording(self) -> str:
        return self.segment.recording if self.segment else self.key


Sets = dict[str, list[Utterance]]


@dataclass
class Corpus:
    """A corpus in memory. Without a dictionary, one is built from letters."""

    about: str
    sets: Sets
    dictionary: Dictionary | None = None
    lm: Path | None = None
    # Tables by file name: "spk2..." ones are keyed by speaker, "reco2..." ones by recording.
    extras: dict[str, dict[str, str]] = field(default_factory=dict)
    # Further files of a set, such as {"test": {"stm": ...}}.
    attachments: dict[str, dict[str, bytes]] = field(default_factory=dict)
    # The sample rate of ".raw" files, which have no header to give it.
    raw_rate: int | None = None
    # Whether letter case and punctuation in the transcripts are accidents of typing.
    loosely_typed: bool = False
    # What the corpus was taken to be, and each of its files that was not used, with the reason.
    form: str = ""
    passed_over: dict[Path, str] = field(default_factory=dict)
