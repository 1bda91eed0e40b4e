"""FSTs, n-gram models, lexicons, symbol tables and lists of phones."""

import re
from collections.abc import Iterator

import numpy as np

from ivadapt.graph.arpa import read_arpa
from ivadapt.graph.lexicon import read_lexicon
from ivadapt.inspection import nearby
from ivadapt.inspection.documents import role_of
from ivadapt.inspection.source import Source
from ivadapt.inspection.summary import Row, Summary
from ivadapt.io.kaldi import openfst
from ivadapt.io.kaldi.fst import read_fst
from ivadapt.io.kaldi.objects import open_scanner
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.text import read_lines, split_fields

_FSTS = {
    "HCLG.fst": "The decoding graph: transition-ids in, words out.",
    "G.fst": "The grammar, as an acceptor of words.",
    "L.fst": "The lexicon: phones in, words out.",
    "L_disambig.fst": "The lexicon with disambiguation symbols: phones in, words out.",
}


def fst(source: Source) -> Summary:
    with open_scanner(source.path) as scanner:
        header = openfst.read_header(scanner)
    if "lattice" in header.arc_type:
        from ivadapt.inspection.archives import single_value

        return single_value(source)
    summary = Summary("FST", _FSTS.get(source.file_name, "A weighted transducer."))
    summary.facts = {"type": header.fst_type, "arc type": header.arc_type}
    if header.arc_type != "standard":
        summary.facts["states"] = header.num_states
        return summary
    graph = read_fst(source.path)
    summary.facts |= {"states": graph.num_states, "arcs": graph.num_arcs}
    summary.facts["final states"] = np.isfinite(graph.finals).sum()
    for side, labels in (("input", graph.ilabels), ("output", graph.olabels)):
        summary.facts[f"{side} epsilons"] = np.count_nonzero(labels == 0)
        summary.facts[f"{side} labels"] = len(np.unique(labels[labels != 0]))
        summary.facts[f"highest {side} label"] = labels.max(initial=0)
    summary.facts["self-loops"] = np.count_nonzero(graph.sources == graph.targets)
    if graph.num_arcs:
        summary.facts["arc costs"] = {"min": graph.weights.min(), "max": graph.weights.max()}
    return summary


def ngram_model(source: Source) -> Summary:
    model = read_arpa(source.path)
    summary = Summary("n-gram model", "A back-off language model in ARPA form.", keyed=True)
    summary.facts = {"order": len(model.tables), "words": len(model.words)}
    summary.facts |= {f"{n}-grams": len(table) for n, table in enumerate(model.tables, 1)}
    ngrams = model.tables[0]
    if source.options.key is not None:
        [word] = source.chosen({ngram[0]: None for ngram in ngrams})
        ngrams = {n: v for table in model.tables for n, v in table.items() if n[0] == word}
    ranked = sorted(ngrams.items(), key=lambda item: -item[1][0])
    rows = ({"n-gram": n, "log10 probability": p, "back-off": b} for n, (p, b) in ranked)
    summary.add("likeliest", rows, len(ranked), source.options.limit)
    return summary


def symbol_table(source: Source) -> Summary:
    symbols = SymbolTable.read(source.path).symbols
    what = {"words.txt": "word", "phones.txt": "phone"}.get(source.file_name, "symbol")
    summary = Summary("symbol table", f"The id of each {what}.", keyed=True)
    summary.facts = {"symbols": len(symbols), "highest id": max(symbols)}
    summary.facts["special"] = [s for s in symbols.values() if re.fullmatch(r"<.+>|#\d+", s)]
    ids = {symbol: number for number, symbol in symbols.items()}
    if source.options.key is not None:  # a symbol, or else an id
        ids = {str(number): number for number in symbols} | ids
    rows = ({"id": number, "symbol": symbols[number]} for number in source.chosen(ids).values())
    summary.add("symbols", rows, limit=source.options.limit)
    return summary


def lexicon(source: Source) -> Summary:
    entries = read_lexicon(source.path)
    variants = [phones for forms in entries.values() for phones in forms]
    phones = sorted({phone for variant in variants for phone in variant})
    summary = Summary("lexicon", "The pronunciations of each word.", keyed=True)
    summary.facts = {"words": len(entries), "pronunciations": len(variants)}
    summary.facts |= {"phones": len(phones), "phone set": phones}
    rows = (
        {"word": word, "probability": probability, "phones": variant}
        for word, forms in source.chosen(entries).items()
        for variant, probability in forms.items()
    )
    summary.add("pronunciations", rows, limit=source.options.limit)
    return summary


def phone_list(source: Source) -> Summary:
    """The small files of a dictionary or lang directory. Ids are shown with their names."""
    stem, _, suffix = source.file_name.partition(".")
    lines = [line for _, line in read_lines(source.path)]
    fields = [line.split(":") if suffix == "csl" else split_fields(line) for line in lines]
    summary = Summary("word list" if _word_columns(stem) == 1 else "phone list", role_of(source))
    summary.facts = {"lines": len(lines), "fields": sum(map(len, fields))}
    rows = ({"line": line} for line in lines) if suffix == "txt" else _named(source, stem, fields)
    summary.add("lines", rows, len(lines), source.options.limit)
    return summary


def _word_columns(stem: str) -> int:
    """How many leading fields are words; the others are phones."""
    return {"align_lexicon": 2, "oov": 1, "wdisambig_words": 1, "wdisambig": 1}.get(stem, 0)


def _named(source: Source, stem: str, lines: list[list[str]]) -> Iterator[Row]:
    def names(what: str, columns: slice) -> dict[str, str]:
        ids = [int(f) for line in lines for f in line[columns] if re.fullmatch("[0-9]{1,9}", f)]
        found = nearby.find_symbols(source, what, np.array(ids)).names if ids else {}
        return {str(number): name for number, name in found.items()}

    split = _word_columns(stem)
    words, phones = names("words", slice(split)), names("phones", slice(split, None))
    for line in lines:
        spelt = [(words if n < split else phones).get(f, f) for n, f in enumerate(line)]
        yield {"ids": line, "names": spelt} if len(line) < 12 else {"names": spelt}
