"""Acoustic models, trees, topologies, FSTs, n-gram models, lexicons and tables of symbols."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.topology import Topology
from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.acoustic.tree import LEAF, PDF_CLASS, SPLIT, ContextTree
from ivadapt.graph.arpa import read_arpa
from ivadapt.graph.lexicon import read_lexicon
from ivadapt.inspection import nearby, plots
from ivadapt.inspection.documents import role_of
from ivadapt.inspection.source import Source
from ivadapt.inspection.summary import Row, Summary
from ivadapt.io.kaldi import openfst
from ivadapt.io.kaldi.fst import read_fst
from ivadapt.io.kaldi.objects import open_object, open_scanner
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.text import read_lines, split_fields

_FSTS = {
    "HCLG.fst": "The decoding graph: transition-ids in, words out.",
    "G.fst": "The grammar, as an acceptor of words.",
    "L.fst": "The lexicon: phones in, words out.",
    "L_disambig.fst": "The lexicon with disambiguation symbols: phones in, words out.",
}


def _form(source: Source) -> dict[str, str]:
    return {"stored as": "binary" if source.head.startswith(b"\0") else "text"}


def _add_hmms(summary: Summary, source: Source, topology: Topology) -> None:
    symbols = nearby.find_symbols(source, "phones", np.array(topology.phones))
    users: dict[tuple[int, int], list[int]] = {}
    for phone in topology.phones:
        hmm = topology.entry(phone)
        users.setdefault((len(hmm) - 1, sum(len(state.arcs) for state in hmm)), []).append(phone)
    rows = (
        {"states": states, "arcs": arcs, "phones": len(phones), "names": symbols.spell(phones)}
        for (states, arcs), phones in users.items()
    )
    summary.add("topologies", rows)
    summary.facts |= _form(source) | nearby.used(phones=symbols.path)


def acoustic_model(source: Source) -> Summary:
    with open_object(source.path) as reader:
        transitions = TransitionModel.read(reader)
        rest = reader.peek_token()
    summary = Summary("acoustic model", "The HMMs of the phones, and a GMM for each tied state.")
    summary.facts = {"phones": len(transitions.topology.phones), "pdfs": transitions.num_pdfs}
    summary.facts["transition-ids"] = transitions.num_ids
    if rest == "<DIMENSION>" or not rest.startswith("<"):
        gmm = AcousticModel.read(source.path).gmm
        sizes = np.diff(gmm.offsets)
        summary.facts |= {
            "Gaussians": gmm.num_gaussians,
            "Gaussians a pdf": {"min": sizes.min(), "mean": sizes.mean(), "max": sizes.max()},
            "dimensions": gmm.dim,
            "variances": {"min": gmm.variances.min(), "max": gmm.variances.max()},
            "fingerprint": gmm.fingerprint,
        }
        summary.draw = partial(plots.bars, np.bincount(sizes), "", ("Gaussians in a pdf", "pdfs"))
    else:
        summary.about = f"The HMMs of the phones, with a {rest} model, which ivadapt cannot adapt."
    _add_hmms(summary, source, transitions.topology)
    return summary


def topology(source: Source) -> Summary:
    with open_object(source.path) as reader:
        found = Topology.read(reader)
    summary = Summary("topology", "The states and arcs of each phone's HMM.")
    summary.facts["phones"] = len(found.phones)
    _add_hmms(summary, source, found)
    return summary


def tree(source: Source) -> Summary:
    found = ContextTree.read(source.path)
    depth, end = 0, 1
    while end < len(found.kinds):  # the nodes are in breadth-first order
        depth, end = depth + 1, int(found.child_offsets[end])
    asked, counts = np.unique(found.keys[found.kinds == SPLIT], return_counts=True)
    subjects = [_subject(key, found.center) for key in asked.tolist()]
    facts = {"context width": found.width, "central position": found.center}
    facts |= {"pdfs": found.num_pdfs, "leaves": int((found.kinds == LEAF).sum()), "depth": depth}
    questions = {"questions": dict(zip(subjects, counts, strict=True))} if subjects else {}
    about = "The decision tree that gives each state of a phone in context its pdf."
    return Summary("tree", about, {**facts, **questions, **_form(source)})


def _subject(key: int, center: int) -> str:
    if key == PDF_CLASS:
        return "HMM state"
    return "the phone" if key == center else f"phone {key - center:+d}"


def other_object(source: Source) -> Summary:
    """Summarise a Kaldi object that we have no reader for, by its tokens."""
    tokens = dict.fromkeys(re.findall(rb"<[A-Za-z][\w-]{2,40}>(?=\s)", source.head))
    about = "An object in Kaldi's format, of a class that ivadapt does not use."
    return Summary("Kaldi object", about, {"tokens": [t.decode() for t in tokens], **_form(source)})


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
