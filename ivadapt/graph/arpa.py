"""Back-off n-gram models, and their ARPA text form."""

import logging
import math
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.graph.lexicon import SENTENCE_END, SENTENCE_START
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


@dataclass(frozen=True)
class NgramModel:
    """`tables[n - 1]` gives each n-gram's (probability, back-off weight), both as log10."""

    tables: list[Table]

    @property
    def words(self) -> list[str]:
        return [word for (word,) in self.tables[0] if word not in (SENTENCE_START, SENTENCE_END)]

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


def read_arpa(name: str | Path) -> NgramModel:
    """Read an ARPA file, plain or compressed. Text before `\\data\\` is skipped."""
    lines = read_lines(name)
    if not any(line == "\\data\\" for _, line in lines):
        raise IvadaptError(
            f"{name}: has no line `\\data\\`, so is not an ARPA language model; "
            "`ivadapt train-lm` makes one"
        )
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
    return NgramModel(tables)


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
