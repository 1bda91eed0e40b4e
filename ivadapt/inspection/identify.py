"""Telling a file's family from its first bytes or its name, and so finding its summary."""

import importlib
import json
import re
from fnmatch import fnmatchcase
from typing import NamedTuple

from ivadapt.errors import IvadaptError
from ivadapt.inspection.source import HEAD_BYTES, Source
from ivadapt.inspection.summary import Summary
from ivadapt.io.audio.headerless import HEADERLESS, suffix_of
from ivadapt.io.kaldi import openfst
from ivadapt.io.text import split_fields

_FST = re.escape(openfst.MAGIC)
_KEY = rb"\s*[^\0- ]+[ \t]"
_BY_BYTES = {
    "bundle": rb"ivadapt:\S+ ",
    "acoustic model": rb"(\0B|\s*)<TransitionModel>\s",
    "tree": rb"(\0B|\s*)ContextDependency\s",
    "topology": rb"(\0B|\s*)<Topology>\s",
    "matrix": rb"\0B([FD][MVP]|CM[23]?) ",
    "table value": rb"\0B\x04",
    "Kaldi object": rb"\0B|\s*<(DiagGMM|FullGMM|Nnet3?|IvectorExtractor|Plda|NUMPDFS|LinearVtln)>",
    "FST": _FST,
    "audio": rb"(?s)(RIF[FX]|RF64|FORM)....(WAVE|AIF)|fLaC[\0\x80]|OggS\0|NIST_1A\n|ID3[\2-\4]"
    rb"|\xff[\xe2\xe3\xf2\xf3\xfa\xfb]|\.snd\0|caff\0|riff\.|....ftyp"
    rb"|\x1a\x45\xdf\xa3|#!AMR|\xff[\xf1\xf9]|\x30\x26\xb2\x75",
    "ONNX network": rb"\x08[\3-\x20][\x12\x1a\x22\x28\x32\x3a]",  # its version, then any field
    "NumPy array": rb"\x93NUMPY",
    "picture": rb"\x89PNG|%PDF-|\xff\xd8\xff",
    "table": _KEY + rb"(\0B|" + _FST + rb"|RIFF[\0-\xff]{4}WAVE|PKL\x80|NPY\x01)",
}
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_NUMBERS = rf"\[\s*({_NUMBER}\s|[-+]?(nan|inf)\s|\])"
# Forms that no name can overrule.
_BY_OPENING = {
    "training curve": r"# ivadapt curve \d",
    "corpus stamp": r"# ivadapt prepared corpus \d",
    "web page": r"(?i)\s*<(!doctype html|html)",
    "picture": r"\s*(<\?xml[^>]*>\s*)?(<!DOCTYPE svg|<svg)",
    "grammar": r"(?is)\s*(#JSGF|#ABNF|(<[?!][^>]*>\s*)*<(\w+:)?grammar\b)",
    "error rates": r"%[WC]ER \d",
    "n-gram model": r"(?sm).*?^\\data\\\s*^ngram ",
    "matrix": rf"\s*(?!\[\]){_NUMBERS}",
    "table": rf"\s*\S+[ \t]+{_NUMBERS}|\S+ *\n\d+\s+\d+\s+\d+\s+(\d+\s+)?\S+,",
}
_SETTING = r"(\s*#.*\n)*\s*(--\w[\w-]*=|[\w/-]+:(\s|$))"
# What every line of a nameless file must look like.
_BY_LINES = {
    "symbol table": r"\S+ \d+",
    "table": r"\S+( -?\d+)*",
    "script file": r"\S+ (.+\||.+:\d+(\[.*\])?|.+\.(?i:wav|flac|sph|opus|ogg|mp3|mat))",
    "segments": rf"\S+ \S+ {_NUMBER} {_NUMBER}( \d)?",
    "CTM": rf";;.*|\S+ \S+ {_NUMBER} {_NUMBER} \S+( {_NUMBER})?",
    "STM": rf";;.*|\S+ \S+ \S+ {_NUMBER} {_NUMBER}( .*)?",
}
_LINES_SAMPLED = 200
# Each family's `module.function`. Modules load on demand, as some bring numba with them.
FAMILIES = {
    "bundle": "adapters.bundle",
    "table": "archives.archive",
    "table value": "archives.single_value",
    "script file": "archives.script",
    "acoustic model": "kaldi_objects.acoustic_model",
    "tree": "kaldi_objects.tree",
    "topology": "kaldi_objects.topology",
    "Kaldi object": "kaldi_objects.other_object",
    "matrix": "matrices.single_matrix",
    "NumPy array": "matrices.numpy_array",
    "FST": "kaldi_objects.fst",
    "n-gram model": "kaldi_objects.ngram_model",
    "symbol table": "kaldi_objects.symbol_table",
    "lexicon": "kaldi_objects.lexicon",
    "grammar": "documents.grammar",
    "phone list": "kaldi_objects.phone_list",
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
    "ONNX network": "documents.network",
    "log": "documents.log",
    "corpus stamp": "documents.corpus_stamp",
    "text": "documents.plain_text",
    "empty file": "documents.empty_file",
}


class Role(NamedTuple):
    family: str
    about: str


_PHONE_LISTS = {
    "align_lexicon": "Each pronunciation of each word, by which word times are found.",
    "context_indep": "The phones that are modelled without their neighbours.",
    "disambig": "The extra phone symbols that keep the graph determinisable.",
    "extra_questions": "Sets of phones that the tree may ask about, beside those it learns.",
    "nonsilence": "The phones of speech.",
    "optional_silence": "The phone that may come between words.",
    "roots": "The phones under each root of the tree, and whether that root may be split.",
    "sets": "The phones that share a monophone model, a set on each line.",
    "silence": "The phones of silence and noise.",
    "wdisambig_phones": "The phone ids of the grammar's disambiguation symbols.",
    "wdisambig_words": "The word ids of the grammar's disambiguation symbols.",
    "wdisambig": "The disambiguation symbols of the grammar's back-off arcs.",
    "word_boundary": "Each phone's place in a word, by which word times are found.",
}

NAMED_FILES = {
    **{
        f"{name}.{suffix}": Role("phone list", about)
        for name, about in _PHONE_LISTS.items()
        for suffix in ("txt", "int", "csl")
    },
    "silence_phones.txt": Role("phone list", _PHONE_LISTS["silence"]),
    "nonsilence_phones.txt": Role("phone list", _PHONE_LISTS["nonsilence"]),
    "oov.txt": Role("phone list", "The word that stands for every word outside the lexicon."),
    "oov.int": Role("phone list", "The id of the word that stands for those outside the lexicon."),
    "lexicon*.txt": Role("lexicon", ""),
    "*.dic": Role("lexicon", ""),
    "*.dict": Role("lexicon", ""),
    **{f"*.{suffix}": Role("grammar", "") for suffix in ("gram", "jsgf", "grxml", "abnf")},
    "*-dict.text": Role("text", "The Mississippi State lexicon of Switchboard."),
    "*-trans.text": Role("text", "Mississippi State transcripts: key, start, end and words."),
    "*.scp": Role("script file", ""),
    "text": Role("transcripts", "The words that were spoken in each utterance."),
    "hyp*.txt": Role("transcripts", "The words that were recognised in each utterance."),
    "segments": Role("segments", ""),
    "spk2utt": Role("map", "The utterances of each speaker."),
    "utt2spk": Role("map", "The speaker of each utterance."),
    "spk2gender": Role("map", "The sex of each speaker."),
    "spk2age": Role("map", "The age of each speaker, in years."),
    "utt2frames": Role("map", "Each distorted copy's frames before, in and after its original."),
    "utt2uniq": Role("map", "The utterance from which each copy was made."),
    "utt2dur": Role("map", "The length of each utterance, in seconds."),
    "reco2file_and_channel": Role("map", "Each recording's file and channel, for NIST scoring."),
    "utt2*": Role("map", "A value for each utterance."),
    "spk2*": Role("map", "A value for each speaker."),
    "clusters*.txt": Role("map", "The training speakers of each cluster."),
    "reco2*": Role("map", "A value for each recording."),
    "*stm": Role("STM", ""),
    "*ctm": Role("CTM", ""),
    "*glm": Role("text", "NIST's rules that map spellings to one form before scoring."),
    "*.pem": Role("text", "NIST's list of the parts of each call that are to be recognised."),
    "passed_over.txt": Role("text", "The files that prepare-corpus did not use, and why."),
    "README.md": Role("text", "What the folder holds; in a model, how it was made and is used."),
    "about.txt": Role("text", "Where the corpus comes from; the report repeats this."),
    "model.yaml": Role("settings", "A model directory's search settings, silence and systems."),
    "confidence.yaml": Role("settings", "The weights that give confidences, and what rejects."),
    "frontend.yaml": Role("settings", "How audio becomes the features of the model beside it."),
    "merged-config.yaml": Role("settings", "The settings that a recipe ran with, by command."),
    "best.yaml": Role("settings", "Which system a recipe made its `best`, and each one's errors."),
    "search.yaml": Role("settings", "The search settings that were tuned on held-out speakers."),
    "cmvn_opts": Role("settings", "Kaldi's options for mean and variance normalisation."),
    "delta_opts": Role("settings", "Kaldi's options for delta features."),
    "splice_opts": Role("settings", "Kaldi's options for splicing frames."),
    "*.conf": Role("settings", "Options in Kaldi's form."),
    "*.yaml": Role("settings", ""),
    "*.yml": Role("settings", ""),
    "ledger.json": Role("JSON", "What each stage read and wrote, so that a rerun can skip it."),
    "settings-used.jsonl": Role("JSON", "Digests of the settings that the last stage read."),
    ".ivadapt-files": Role("JSON", "The command that wrote this folder, and each file's checksum."),
    "*.json": Role("JSON", ""),
    "*.jsonl": Role("JSON", ""),
    "results.tsv": Role("TSV", "A recipe's error rates, with a row for each set and system."),
    "sweep.tsv": Role("TSV", "A sweep's errors, with a row for each point."),
    "suspect-labels.tsv": Role("TSV", "The recordings whose labels `train` doubts, worst first."),
    "*.tsv": Role("TSV", ""),
    "*.log": Role("log", ""),
    ".stages/lock": Role("text", "A lock that keeps a second run out of this work folder."),
    ".*.lock": Role("text", "A lock that keeps a second writer from the output of this name."),
}


def identify(source: Source) -> str | None:
    """The family, as `describe` lists them; None for binary data that we do not know."""
    if source.path.is_dir():
        return "folder"
    if source.is_script:
        return "script file"
    if suffix_of(source.path.name) in HEADERLESS:
        return "audio"
    head = source.head
    for family, opening in _BY_BYTES.items():
        if re.match(opening, head):
            return family
    text = head.decode(json.detect_encoding(head), "replace").removeprefix("\ufeff")
    if "\0" in text:
        return None
    if not text.strip():
        return "empty file"
    text = re.sub(r"\r\n?", "\n", text)
    opened = (family for family, opening in _BY_OPENING.items() if re.match(opening, text))
    return next(opened, None) or _by_name(source) or _by_content(text, len(head) < HEAD_BYTES)


def _by_name(source: Source) -> str | None:
    return named.family if (named := NAMED_FILES.get(name_pattern(source))) else None


def name_pattern(source: Source) -> str:
    """The first pattern of `NAMED_FILES` that the file's name, or its folder and name, match."""
    if source.folder is None:
        return ""
    forms = source.file_name, f"{source.folder.name}/{source.file_name}"
    return next((p for p in NAMED_FILES if fnmatchcase(forms["/" in p], p)), "")


def _by_content(text: str, is_whole: bool) -> str:
    if re.match(r'\s*(\{\s*["}]|\[\s*[{"])', text):
        return "JSON"
    if re.match(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d [A-Z]+ |(?s:.*)\nLOG \(", text):
        return "log"
    if re.match(_SETTING, text):
        return "settings"
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    lines = (lines if is_whole else lines[:-1] or lines)[:_LINES_SAMPLED]
    rows = [split_fields(line) for line in lines]
    for family, pattern in _BY_LINES.items():
        if all(re.fullmatch(pattern, " ".join(row)) for row in rows) and _is_likely(family, rows):
            return family
    if len(tabs := {line.count("\t") for line in lines}) == 1 and min(tabs) > 1:
        return "TSV"
    keys = [row[0] for row in rows if row]
    is_keyed = len(set(keys)) == len(keys) and all(re.search(r"[\d_-]", key) for key in keys)
    return "transcripts" if is_keyed else "text"


def _is_likely(family: str, rows: list[list[str]]) -> bool:
    if family == "symbol table":
        return len({row[1] for row in rows}) == len(rows) and rows[0][1] == "0"
    if family == "table":
        return any(len(row) > 1 for row in rows) and len({row[0] for row in rows}) == len(rows)
    return True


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
