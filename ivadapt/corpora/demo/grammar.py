"""The demo's queries. Words that can fill the same slot are chosen to sound alike."""

import re

import numpy as np

SLOTS = {
    "name": "mary harry barry larry gary terry jerry perry jenny penny benny kenny danny "
    "tim jim kim tom don dan ben ken jen pam sam nick rick mick jan jean joan john",
    "town": "austin boston aston dalton walton bolton dayton layton newton luton",
    "street": "bay may gray lake oak park bark mill hill bell dell pine vine main lane",
    "way": "street road drive",
    "digit": "one two three four five six seven eight nine",
    "number": "thirteen thirty fourteen forty fifteen fifty sixteen sixty "
    "seventeen seventy eighteen eighty nineteen ninety",
    "thing": "bats cats hats mats maps caps cups pans pens pins fans vans boats coats boots "
    "beans beads seeds peas keys",
    "letter": "b c d e g p t v",
}
TEMPLATES = (
    "call {name} and {name}",
    "text {name} in {town}",
    "find {name} on {street} {way}",
    "go past {number} {street} {way}",
    "{number} {street} {way} in {town}",
    "buy {number} {thing} and {thing}",
    "find {thing} in {town}",
    "send {name} {number} {thing}",
    "show {thing} {thing} and {thing}",
    "flight {letter} {letter} {number}",
    "gate {letter} {digit} from {town}",
    "dial {digit} {digit} {number}",
)
_SLOT = re.compile(r"\{(\w+)\}")


def vocabulary() -> list[str]:
    return sorted(set(_SLOT.sub("", " ".join([*TEMPLATES, *SLOTS.values()])).split()))


def draw_query(rng: np.random.Generator) -> str:
    template = TEMPLATES[rng.integers(len(TEMPLATES))]
    return _SLOT.sub(lambda slot: str(rng.choice(SLOTS[slot[1]].split())), template)
