"""Settings of scoring."""

from dataclasses import dataclass

from ivadapt.options import option


@dataclass(frozen=True)
class ScoreOptions:
    """What is compared, and what a missing hypothesis means."""

    mode: str = option(
        "strict",
        "A missing hypothesis is an error (strict), left out (present) or empty (all).",
        choices=("strict", "present", "all"),
    )
    cer: bool = option(False, "Count characters, without spaces, in place of words.")
    ignore_case: bool = option(False, "Take upper and lower case as equal.")
    ignore_joiners: bool = option(
        False, "Take a chillu and its consonant with a virama as equal, as the first release did."
    )
