"""From a file to its summary."""

import importlib

from ivadapt.errors import IvadaptError
from ivadapt.inspection.identify import identify
from ivadapt.inspection.source import Source
from ivadapt.inspection.summary import Summary

# Each family's `module.function`. Modules load on demand, as some bring numba with them.
FAMILIES = {
    "bundle": "bundles.bundle",
    "table": "archives.archive",
    "table value": "archives.single_value",
    "script file": "archives.script",
    "acoustic model": "kaldi_objects.acoustic_model",
    "tree": "kaldi_objects.tree",
    "topology": "kaldi_objects.topology",
    "Kaldi object": "kaldi_objects.other_object",
    "matrix": "matrices.single_matrix",
    "NumPy array": "matrices.numpy_array",
    "FST": "language.fst",
    "n-gram model": "language.ngram_model",
    "symbol table": "language.symbol_table",
    "lexicon": "language.lexicon",
    "phone list": "language.phone_list",
    "audio": "audio.recording",
    "transcripts": "data_files.transcripts",
    "map": "data_files.keyed_map",
    "segments": "data_files.segments",
    "STM": "data_files.stm",
    "CTM": "data_files.ctm",
    "settings": "documents.settings",
    "JSON": "documents.json_file",
    "TSV": "documents.tsv",
    "training curve": "documents.curve",
    "error rates": "documents.error_rates",
    "web page": "documents.web_page",
    "picture": "documents.picture",
    "log": "documents.log",
    "corpus stamp": "documents.corpus_stamp",
    "text": "documents.plain_text",
    "empty file": "documents.empty_file",
}


def describe_file(source: Source) -> Summary:
    family = identify(source)
    if family is None:
        raise IvadaptError(
            f"{source.path}: is binary data that neither ivadapt nor Kaldi writes (it begins "
            f"{source.head[:8].hex(' ')}); check the path, or try `file`"
        )
    module, _, function = FAMILIES[family].partition(".")
    summary: Summary = getattr(importlib.import_module(f"{__package__}.{module}"), function)(source)
    if source.options.key is not None and not summary.keyed:
        raise IvadaptError(f"{source.path}: this {summary.kind} has no keys; leave out --key")
    return summary
