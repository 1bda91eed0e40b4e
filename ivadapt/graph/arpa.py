"""Back-off n-gram models, and their ARPA text form."""

import logging
import math
import re
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.graph.lexicon import SENTENCE_END, SENTENCE_START
from ivadapt.graph.word_lookup import stored_form
from ivadapt.io.files.outputs import write_text
from ivadapt.io.text import normalize_word, read_lines, split_fields

log = logging.getLogger(__name__)

IMPOSSIBLE = -99.0  # the format's spelling of log(0)
MAX_ORDER = 100
_ROUNDING = 0.01  # how far above 0 a log-probability may stray

Ngram = tuple[str, ...]
Table = dict[Ngram, tuple[float, float]]

_COUNT = re.compile(r"ngram\s+([0-9]{1,9})\s*=\s*([0-9]{1,18})")
_SECTION = re.compile(r"\\([0-9]{1,9})-grams:")
_LOOK_ALIKES = {
    r"[iq]ARPA\b": "in an intermediate format of IRSTLM, whose numbers mean something else than "
    "ARPA's; convert it with: compile-lm --text=yes INPUT lm.arpa",
    r"#JSGF|#ABNF|<\?xml|<grammar": "a grammar, not an ARPA language model; give it as --grammar",
    r"VERSION=|N=\d+\s+L=\d+": "a lattice or word network of HTK, not an ARPA language model",
    r"0\s+\d+\s+\S+\s+\S+(\s+\S+)?$": "an FST in text form, not an ARPA language model",
}
_SENTENCE_EDGES = {
    "<S>": SENTENCE_START, "!ENTER": SENTENCE_START, "</S>": SENTENCE_END, "!EXIT": SENTENCE_END,
}  # fmt: skip


@dataclass(frozen=True)
class NgramModel:
    """`tables[n - 1]` gives each n-gram's (probability, back-off weight), both as log10."""

    tables: list[Table]

    @property
    def words(self) -> list[str]:
        return [word for (word,) in self.tables[0] if word not in (SENTENCE_START, SENTENCE_END)]

    def respelled(self, spellings: Mapping[str, str]) -> "NgramModel":
        """With some words replaced. Where two n-grams become one, the likelier stands for both."""
        if not spellings:
            return self
        tables: list[Table] = [{} for _ in self.tables]
        for old, new in zip(self.tables, tables, strict=True):
            for words, values in old.items():
                ngram = tuple(spellings.get(word, word) for word in words)
                new[ngram] = max(values, new.get(ngram, values))
        return NgramModel(tables)

    def spelled_as(self, vocabulary: Collection[str]) -> "NgramModel":
        """With the spellings of a vocabulary that the first release stored."""
        forms = {word: stored_form(word, vocabulary) for word in self.words}
        return self.respelled({word: form for word, form in forms.items() if form != word})

    def log10_probability(self, sentence: Sequence[str]) -> float:
        """The probability of a whole sentence, its end included; -inf if a word is unknown."""
        tokens = (SENTENCE_START, *sentence, SENTENCE_END)
        total = 0.0
        for end in range(2, len(tokens) + 1):
            ngram = tokens[max(0, end - len(self.tables)) : end]
            while ngram not in self.tables[len(ngram) - 1]:
                if len(ngram) == 1:
                    return -math.inf
                total += self.tables[len(ngram) - 2].get(ngram[:-1], (0.0, 0.0))[1]
                ngram = ngram[1:]
            total += self.tables[len(ngram) - 1][ngram][0]
        return total

    def perplexity(self, sentences: Sequence[Sequence[str]]) -> float:
        """Per word, counting each sentence's end as one."""
        num_tokens = sum(len(sentence) + 1 for sentence in sentences)
        return float(10.0 ** (-sum(map(self.log10_probability, sentences)) / num_tokens))


def write_arpa(name: str | Path, model: NgramModel) -> None:
    lines = ["\\data\\"]
    lines += [f"ngram {order}={len(table)}" for order, table in enumerate(model.tables, 1)]
    for order, table in enumerate(model.tables, 1):
        lines += ["", f"\\{order}-grams:"]
        for ngram, (probability, backoff) in sorted(table.items()):
            weight = f"\t{backoff:.7g}" if backoff else ""
            lines.append(f"{probability:.7g}\t{' '.join(ngram)}{weight}")
    write_text(name, "\n".join([*lines, "", "\\end\\", ""]))


def arpa_lines(name: str | Path) -> Iterator[tuple[int, str]]:
    """The lines after `\\data\\`. A file that only looks like ARPA is named for what it is."""
    lines, first = read_lines(name), ""
    for _, line in lines:
        first = first or line
        if line == "\\data\\" and not re.match("[iq]ARPA", first):
            return lines
    kinds = (kind for opening, kind in _LOOK_ALIKES.items() if re.match(opening, first))
    default = "not an ARPA language model, having no line `\\data\\`; `ivadapt train-lm` makes one"
    raise IvadaptError(f"{name}: is {next(kinds, default)}")


def read_arpa(name: str | Path) -> NgramModel:
    """Read an ARPA file, plain or compressed. Text before `\\data\\` is skipped."""
    lines = arpa_lines(name)
    declared, tables = _read_body(name, lines)
    for _ in lines:  # reach the end, where a failed pipe or a bad checksum shows
        pass
    for order, (count, table) in enumerate(zip(declared, tables, strict=True), 1):
        if count != len(table):
            log.warning(
                "%s: declares %d %d-grams but has %d distinct ones", name, count, order, len(table)
            )
    while tables and not tables[-1]:
        tables.pop()
    if not tables or not tables[0]:
        raise IvadaptError(f"{name}: holds no 1-grams; make the language model again")
    _check_base(name, tables[0])
    edges = {word: edge for word, edge in _SENTENCE_EDGES.items() if (edge,) not in tables[0]}
    return NgramModel(tables).respelled({w: e for w, e in edges.items() if (w,) in tables[0]})


def _check_base(name: str | Path, unigrams: Table) -> None:
    """Refuse logarithms that add up to 1 only in another base than 10."""
    totals = {base: sum(base**value for value, _ in unigrams.values()) for base in (10, math.e, 2)}
    for base, called in ((math.e, "e"), (2, "2")):
        if abs(totals[base] - 1) < _ROUNDING / 10 and totals[10] < 0.5:
            raise IvadaptError(
                f"{name}: its logarithms have the base {called}, where ARPA's have 10; "
                f"multiply its numbers by {math.log10(base):.6f}"
            )


def _read_body(name: str | Path, lines: Iterator[tuple[int, str]]) -> tuple[list[int], list[Table]]:
    declared: list[int] = []
    tables: list[Table] = []
    order = number = 0
    for number, line in lines:
        try:
            if line == "\\end\\":
                return declared, tables
            if line.startswith("\\"):
                order = _next_order(line, order, declared)
            elif order:
                ngram, values = _parse_ngram(line, order)
                # Two spellings may share a normal form; the likelier entry stands for both.
                tables[order - 1][ngram] = max(values, tables[order - 1].get(ngram, values))
            else:
                declared.append(_parse_count(line, len(declared) + 1))
                tables.append({})
        except ValueError as error:
            raise IvadaptError(
                f"{name}: line {number}: {error}, but found {line[:80]!r}; the file is damaged "
                "or cut short, so mend the line or copy the file again"
            ) from None
    raise IvadaptError(
        f"{name}: line {number}: the file ends without `\\end\\`, so it is cut short; copy it again"
    )


def _parse_count(line: str, order: int) -> int:
    match = _COUNT.fullmatch(line)
    if not match or int(match[1]) != order or order > MAX_ORDER:
        raise ValueError(
            f"expected `ngram {order}=COUNT` (up to order {MAX_ORDER}) or `\\1-grams:`"
        )
    return int(match[2])


def _next_order(line: str, order: int, declared: list[int]) -> int:
    match = _SECTION.fullmatch(line)
    if (
        not match
        or not order < int(match[1]) <= len(declared)
        or any(declared[order : int(match[1]) - 1])
    ):
        raise ValueError("expected the next section that the header declares, or `\\end\\`")
    return int(match[1])


def _parse_ngram(line: str, order: int) -> tuple[Ngram, tuple[float, float]]:
    fields = split_fields(line)
    if not order + 1 <= len(fields) <= order + 2:
        raise ValueError(
            f"expected a log-probability, {order} word(s) and perhaps a back-off weight"
        )
    try:
        probability = float(fields[0])
        backoff = float(fields[-1]) if len(fields) == order + 2 else 0.0
    except ValueError:
        raise ValueError(f"expected numbers such as -1.5 around {order} word(s)") from None
    if not (probability <= _ROUNDING and backoff < 1000):
        raise ValueError("expected a log-probability of at most 0 and a finite back-off weight")
    words = fields[1 : order + 1]
    ngram = tuple(map(sys.intern, words if line.isascii() else map(normalize_word, words)))
    return ngram, (max(probability, IMPOSSIBLE), max(backoff, IMPOSSIBLE))
