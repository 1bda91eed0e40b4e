"""Settings for lang directories, language models and decoding graphs."""

from dataclasses import dataclass

from ivadapt.options import option


@dataclass(frozen=True)
class LangOptions:
    position_dependent_phones: bool = option(
        True, "Mark each phone with its place in the word (_B, _I, _E, _S)."
    )
    sil_prob: float = option(
        0.5, "Probability of silence before, between and after words.", minimum=0.0, maximum=0.99
    )
    states_per_phone: int = option(
        3,
        "HMM states of a speech phone, which lasts at least as many frames.",
        minimum=1,
        maximum=9,
    )
    strip_stress: bool = option(False, "Remove the stress digit from ARPAbet vowels (AH0 to AH).")
    oov_word: str | None = option(
        None, "The word that stands for unknown ones; by default <UNK>, in any letter case."
    )
    phone_symbol_table: str | None = option(
        None,
        "Take the phones, their numbers and their HMMs from this trained experiment or model "
        "directory; or the first two from this phones.txt.",
    )
    language: str | None = option(
        None,
        "The language in which grammars' numerals are said: a code such as en, or a table with "
        "lines such as `7 seven`. By default, the one whose digit words the lexicon has.",
    )


@dataclass(frozen=True)
class LmOptions:
    order: int = option(2, "Length of the longest n-gram.", minimum=1, maximum=10)
    uniform_words: bool = option(
        False,
        "Instead of an n-gram, allow exactly one entry an utterance, all equally likely. "
        "The entries are the distinct transcripts.",
    )
    drop_unknown_words: bool = option(
        False, "Go on without words that the lexicon lacks, where that would stop the command."
    )


@dataclass(frozen=True)
class GraphOptions:
    self_loop_scale: float = option(
        0.1, "Weight of the choice between staying in an HMM state and leaving it.", minimum=0.0
    )
    transition_scale: float = option(
        1.0, "Weight of the choice among the ways of leaving an HMM state.", minimum=0.0
    )
