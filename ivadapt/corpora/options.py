"""Settings for preparing and making corpora."""

from dataclasses import dataclass

from ivadapt.options import option

# In the order in which they are tried: the more a layout demands of a folder, the earlier.
LAYOUTS = (
    "speechocean762",
    "an4",
    "arabic-commands",
    "kaldi",
    "wsjcam0",
    "switchboard",
    "lhotse",
    "word-list",
    "transcript-files",
    "word-folders",
)

COLLECTED = "collected"  # only takes and captures, which may also lie among any other layout
# The layouts that read each option which is not for all of them.
LAYOUTS_OF_OPTION = {
    "list": ("word-list",),
    "columns": ("word-list", "arabic-commands"),
    "pattern": ("word-folders", "word-list", "transcript-files", "lhotse", "arabic-commands"),
    **dict.fromkeys(("microphone", "cmudict", "test_list", "dev_list"), ("wsjcam0",)),
    **dict.fromkeys(
        ("transcripts", "hub5", "hub5_references", "hub5_dev", "callhome"), ("switchboard",)
    ),
}
USUAL_SHARE = 0.1

OPEN_CORPORA = {
    "speechocean762": "https://www.openslr.org/resources/101/speechocean762.tar.gz",
    "an4": "https://dldata-public.s3.us-east-2.amazonaws.com/an4_sphere.tar.gz",
    "arabic-commands": "https://github.com/abdulkaderghandoura/arabic-speech-commands-dataset"
    "/archive/master.zip",
}


@dataclass(frozen=True)
class LayoutOptions:
    """Where a corpus's parts are."""

    layout: str = option(
        "auto", "How the corpus is laid out.", choices=("auto", *LAYOUTS, COLLECTED)
    )
    lexicon: str | None = option(
        None, "Lexicon file or Kaldi dict folder, in place of the corpus's own."
    )
    lm: str | None = option(None, "ARPA language model, plain or compressed.")
    list: str | None = option(None, "word-list: the list to read, if not all in the corpus.")
    columns: str | None = option(
        None, "word-list: the columns of a list with no header, such as audio,word,speaker."
    )
    pattern: str | None = option(
        None, "What the paths of loose recordings say, such as '{word}/{speaker}_*'."
    )
    microphone: str = option("head", "wsjcam0: the microphone.", choices=("head", "desk"))
    cmudict: str | None = option(None, "wsjcam0: CMUdict, for the words that BEEP lacks.")
    test_list: str | None = option(None, "wsjcam0: the ids of the test utterances.")
    dev_list: str | None = option(None, "wsjcam0: the ids of the dev utterances.")
    transcripts: str | None = option(None, "switchboard: the folder swb_ms98_transcriptions.")
    hub5: str | None = option(None, "switchboard: the folder of Hub5 2000 (LDC2002S09).")
    hub5_references: str | None = option(
        None, "switchboard: the folder of its references (LDC2002T43), if they lie elsewhere."
    )
    hub5_dev: str | None = option(None, "switchboard: another Hub5-style folder, as the dev set.")
    callhome: bool = option(False, "switchboard: keep Hub5's CallHome calls in the test set.")


@dataclass(frozen=True)
class CorpusOptions(LayoutOptions):
    """Also how to divide a corpus that lacks a set."""

    dev_share: float | None = option(
        None,
        "Share of the training speakers held out as dev, if the corpus has no such set. "
        f"By default {USUAL_SHARE} for a corpus that is not divided at all.",
        minimum=0,
        maximum=0.45,
    )
    test_share: float | None = option(
        None,
        "Share of the training speakers held out as test, if the corpus has no such set. "
        f"By default {USUAL_SHARE}.",
        above=0,
        maximum=0.45,
    )
    seed: int = option(0, "Chooses the held-out speakers.", minimum=0)


@dataclass(frozen=True)
class DemoOptions:
    """The size of the synthetic corpus."""

    train_voices: int = option(60, "Voices in the training set.", minimum=1, maximum=1000)
    dev_voices: int = option(12, "Voices in the dev set.", minimum=1, maximum=1000)
    test_voices: int = option(18, "Voices in the test set.", minimum=1, maximum=1000)
    queries: int = option(10, "Queries that each voice says.", minimum=1, maximum=1000)
    seed: int = option(0, "Draws the voices, the queries and the noise.", minimum=0)
