"""Settings for preparing and making corpora."""

from dataclasses import dataclass

from ivadapt.options import option

# In the order in which they are tried: the more a layout demands of a folder, the earlier.
LAYOUTS = (
    "speechocean762",
    "an4",
    "kaldi",
)


@dataclass(frozen=True)
class CorpusOptions:
    """Where a corpus's parts are, and how to divide one that has no sets."""

    layout: str = option("auto", "How the corpus is laid out.", choices=("auto", *LAYOUTS))
    lexicon: str | None = option(
        None, "Lexicon file or Kaldi dict folder, in place of the corpus's own."
    )
    lm: str | None = option(None, "ARPA language model, plain or compressed (gzip, compress).")
    dev_share: float = option(
        0.1,
        "Share of the speakers held out as dev when the corpus is not divided into sets.",
        minimum=0,
        maximum=0.45,
    )
    test_share: float = option(
        0.1,
        "Share of the speakers held out as test when the corpus has no test set.",
        above=0,
        maximum=0.45,
    )
    seed: int = option(0, "Chooses the held-out speakers.", minimum=0)
