"""Which names of folders and lists mean the train, dev or test set."""

import re
from collections.abc import Iterable

SET_NAMES = {
    "train": "train", "training": "train",
    "dev": "dev", "development": "dev", "val": "dev", "valid": "dev", "validation": "dev",
    "test": "test", "testing": "test", "eval": "test", "evaluation": "test",
}  # fmt: skip

_ALSO_PEOPLE = {"dev", "val"}
# What may stand beside a set's name without making it the name of something else.
_FILLERS = re.compile(
    "clean|other|noisy|(sub|data)?sets?|data|split|part|all|final|new|my|our|audio|wavs?|clips|"
    "files|recordings|speakers|words|corpus|list|manifest|metadata|labels|text|txt|transcripts?|"
    "transcriptions?|cuts|supervisions|cv|si|v|csv|tsv|jsonl?"
)


def _words(name: str) -> list[str]:
    return re.findall("[a-z]+", name.lower())


def set_named_in(name: str) -> str:
    """The set that a name such as train-clean-100 or cuts_dev would mean, if it means just one."""
    sets = {SET_NAMES[word] for word in _words(name) if word in SET_NAMES}
    # Common Voice's first release has cv-valid-train and cv-valid-test.
    return sets.pop() if len(sets := sets - {"dev"} or sets) == 1 else ""


def sets_among(names: Iterable[str]) -> dict[str, str]:
    """The set of each name that means one, among folders or lists that lie side by side.

    So blood_test beside x_ray is no set, and neither are Dev and Val beside Amy.
    """
    names = set(names)
    named = {name: found for name in names if (found := set_named_in(name))}
    rest = {name: tuple(w for w in _words(name) if w not in SET_NAMES) for name in named}
    plain = {name for name in named if all(map(_FILLERS.fullmatch, rest[name]))}
    has_train = any(named[name] == "train" for name in plain)
    is_division = len(named) == len(names) and len(set(named.values())) > 1

    def is_set(name: str) -> bool:
        leads = _words(name)[0] in SET_NAMES
        if is_division and (leads or not has_train or len(names) == 2):
            return True
        if name.lower() in _ALSO_PEOPLE:
            return has_train or len(names) == 1
        has_twin = any(rest[n] == rest[name] and named[n] != named[name] for n in named)
        return name in plain or has_twin or (has_train and leads)

    return {name: found for name, found in named.items() if is_set(name)}
