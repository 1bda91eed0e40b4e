"""Telling a grammar's format by its content, and following its references to other files."""

import difflib
import hashlib
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import unquote

from ivadapt.errors import IvadaptError
from ivadapt.graph.grammar import limits
from ivadapt.graph.grammar.abnf import parse_abnf
from ivadapt.graph.grammar.automaton import Automaton, expand
from ivadapt.graph.grammar.builtin import PREFIX, builtin_rule
from ivadapt.graph.grammar.jsgf import parse_jsgf
from ivadapt.graph.grammar.phrases import parse_json_array, parse_list, parse_phrases
from ivadapt.graph.grammar.srgs import parse_srgs
from ivadapt.graph.grammar.tree import (
    GARBAGE,
    GrammarTooLargeError,
    Header,
    Reference,
    Rule,
    RuleFile,
)
from ivadapt.io.files.inputs import open_file

_JSGF = re.compile(
    r"^[ \t]*(?:(?i:#JSGF)|(?:grammar|import)[ \t]+\S+[ \t]*;|(?:public[ \t]*)?<[^<>\s]+>[ \t]*=)",
    re.MULTILINE,
)
_ABNF = re.compile(r"^[ \t]*(?:(?i:#ABNF)|root[ \t]+\$\S+[ \t]*;|public[ \t]+\$\S+[ \t]*=)", re.M)
_JSON_ARRAY = re.compile(r'\s*\[\s*["\]]')
_XML = re.compile(r"\s*<(?:[?!]|(?:\w+:)?grammar\b(?!>\s*=))")
_DECLARED = re.compile(
    rb"""\s*(?:<\?xml[^>]*encoding\s*=\s*["']|(?i:#JSGF|#ABNF)[ \t]+[^\s;]+[ \t]+)([\w.:-]+)"""
)
_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:|//")
_JSGF_SUFFIXES = (".gram", ".jsgf", ".jgram")


def read_grammar(name: str | os.PathLike[str], max_items: int = limits.MAX_ITEMS) -> Automaton:
    """Read a file and those that it refers to, or `FILE#RULE`, or a name such as builtin:digits.

    Numerals and built-in grammars get their words later, from `spoken_grammar`.
    """
    if (name := os.fspath(name)).startswith(PREFIX):
        return expand([builtin_rule(name, name)], {}, name, max_items)
    (path, rule), linker = _file_and_rule(name), _Linker(reads_files=True)
    data = _contents(path)
    automaton = linker.expand(linker.parse(data, path), rule, max_items)
    automaton.digest = _digest(data, rule) if len(linker.files) == 1 else None
    return automaton


def grammar_digest(name: str | os.PathLike[str]) -> str | None:
    """The `digest` that `read_grammar` would give if the file names no other, without parsing."""
    path, rule = _file_and_rule(os.fspath(name))
    return _digest(_contents(path), rule) if os.path.isfile(path) else None


def _file_and_rule(name: str) -> tuple[Path, str | None]:
    if "#" in name and not os.path.exists(name):
        path, _, rule = name.rpartition("#")
        return Path(path), rule
    return Path(name), None


def _contents(path: Path) -> bytes:
    with open_file(path) as stream:
        return stream.read(limits.MAX_BYTES + 1)


def _digest(data: bytes, rule: str | None) -> str:
    return f"{hashlib.sha256(data).hexdigest()}#{rule or ''}"


def parse_grammar(text: str, source: str, max_items: int = limits.MAX_ITEMS) -> Automaton:
    """Read a grammar from text, which can refer to no file."""
    _check_size(len(text), source)
    return _Linker(reads_files=False).expand(_parse(text, source), None, max_items)


def phrase_grammar(
    phrases: Iterable[str], source: str, max_items: int = limits.MAX_ITEMS
) -> Automaton:
    return _Linker(reads_files=False).expand(
        parse_phrases(phrases, source, "phrase"), None, max_items
    )


def _check_size(size: int, source: str) -> None:
    if size > limits.MAX_BYTES:
        raise GrammarTooLargeError(
            f"{source}: the grammar is over the limit of {limits.MAX_BYTES >> 20} MB; "
            "check that this is the right file"
        )


def _decode(data: bytes, source: str) -> str:
    """The text, as Unicode or else as declared; editors leave a stale declaration alone."""
    encodings = [json.detect_encoding(data).removesuffix("-sig")]
    if declared := _DECLARED.match(data):
        encodings.append(re.sub(r"(?i)^MS(?=\d)", "cp", declared[1].decode()))  # Java's names
    line = 1
    for encoding in encodings:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError as error:
            line = max(line, data.count(b"\n", 0, error.start) + 1)
        except (LookupError, ValueError):
            pass
    raise IvadaptError(
        f"{source}: line {line}: cannot be read as {encodings[-1].upper()}; save it as UTF-8"
    )


def _parse(text: str, source: str, referrer: str | None = None) -> RuleFile:
    text = re.sub("\r\n?", "\n", text.removeprefix("\ufeff"))
    if binary := re.search("[\0-\x08\ud800-\udfff]", text):
        line = text.count("\n", 0, binary.start()) + 1
        raise IvadaptError(f"{source}: line {line}: holds binary data; give a grammar as text")
    if _ABNF.search(text) and not _XML.match(text):
        return parse_abnf(text, source)
    if _XML.match(text):
        return parse_srgs(text, source)
    if _JSGF.search(text):
        return parse_jsgf(text, source)
    if referrer:
        raise IvadaptError(f"{referrer}: {source} is neither JSGF nor SRGS; name a file that is")
    return (parse_json_array if _JSON_ARRAY.match(text) else parse_list)(text, source)


class _Linker:
    def __init__(self, reads_files: bool) -> None:
        self.reads_files = reads_files
        self.files: dict[str, RuleFile] = {}
        self.bytes_read = 0

    def parse(self, data: bytes, path: Path, referrer: str | None = None) -> RuleFile:
        self.bytes_read += len(data)
        _check_size(self.bytes_read, str(path))
        file = _parse(_decode(data, str(path)), str(path), referrer)
        self.files[os.path.realpath(path)] = file
        return file

    def expand(self, main: RuleFile, rule: str | None, max_items: int) -> Automaton:
        targets: dict[Reference, Rule] = {}
        linked: list[RuleFile] = []
        while waiting := [f for f in [main, *self.files.values()] if f not in linked]:
            linked.append(file := waiting[0])
            imported = self.imported(file)
            for reference in file.references:
                if reference.target.startswith(PREFIX):
                    targets[reference] = builtin_rule(
                        reference.target, reference.where, file.is_dtmf
                    )
                elif file.form == "SRGS":
                    targets[reference] = self.by_uri(file, reference)
                else:
                    targets[reference] = self.by_name(file, reference, imported)
        scripts = (tag for file in linked[::-1] for tag in file.header_tags if tag.kind == "script")
        header = Header(main.form, main.language, main.declares_tags, tuple(scripts))
        return expand(_entry_rules(main, rule), targets, main.source, max_items, header)

    def other(self, paths: list[Path], reference: Reference) -> RuleFile:
        """The first of `paths` that is a plain file."""
        where = f"{reference.where}: {reference.target}"
        if not self.reads_files:
            raise IvadaptError(f"{where}: a grammar given as text can name no file; copy the rule")
        path = next(filter(os.path.isfile, paths), None)
        if path is None:
            raise IvadaptError(f"{where}: there is no file {paths[0]}; put the grammar there")
        file = self.files.get(os.path.realpath(path))
        if file is None and len(self.files) == limits.MAX_FILES:
            raise IvadaptError(f"{where}: passes the limit of {limits.MAX_FILES} files; join some")
        return file or self.parse(_contents(path), path, where)

    def by_uri(self, file: RuleFile, reference: Reference) -> Rule:
        location, _, name = reference.target.partition("#")
        if not location:
            return _find(file, unquote(name), reference.where)
        if not _SCHEME.match(location):
            location = file.base[: file.base.rfind("/") + 1] + location
        if _SCHEME.match(location):
            raise IvadaptError(
                f"{reference.where}: {location} is not a local path, and nothing is fetched; save "
                "that grammar beside this one, and give its file name"
            )
        other = self.other([Path(file.source).parent / unquote(location)], reference)
        if name:
            return _public(other, unquote(name), reference.where)
        if other.root is None:
            raise IvadaptError(
                f"{reference.where}: {other.source} has no root rule; write {location}#RULE"
            )
        return other.rules[other.root]

    def by_name(self, file: RuleFile, reference: Reference, imported: list[Rule]) -> Rule:
        grammar, _, name = reference.target.rpartition(".")
        if reference.target in file.rules:
            return file.rules[reference.target]
        if grammar in (file.name, file.name.rpartition(".")[2]) and grammar:
            return _find(file, name, reference.where)
        if grammar:
            in_full = (line.target.rpartition(".")[0] for line in file.imports)
            grammar = next((full for full in in_full if full.endswith(f".{grammar}")), grammar)
            return _public(self.named(file, grammar, reference), name, reference.where)
        if name == "GARBAGE":  # not in JSGF, so a file's own rule of that name comes first
            return Rule("", GARBAGE, True, reference.where)
        found = {rule for rule in imported if rule.name == name}
        if len(found) > 1:
            raise IvadaptError(
                f"{reference.where}: several imported grammars have a rule {name}; "
                f"write <GRAMMAR.{name}>"
            )
        return found.pop() if found else _find(file, name, reference.where)

    def imported(self, file: RuleFile) -> list[Rule]:
        rules = []
        for reference in file.imports:
            grammar, _, name = reference.target.rpartition(".")
            other = self.named(file, grammar, reference)
            if name == "*":
                rules += [rule for rule in other.rules.values() if rule.public]
            else:
                rules.append(_public(other, name, reference.where))
        return rules

    def named(self, file: RuleFile, grammar: str, reference: Reference) -> RuleFile:
        """The grammar `a.b` is in a.b.gram, a/b.gram or b.gram, beside `file` or its package."""
        if not re.fullmatch(r"[^./\\:]+(\.[^./\\:]+)*", grammar):
            raise IvadaptError(
                f"{reference.where}: <{reference.target}> names no local grammar, and nothing is "
                "fetched; write <GRAMMAR.RULE> for a rule of GRAMMAR.gram"
            )
        folder, nested = Path(file.source).parent, grammar.replace(".", "/")
        stems = [grammar, nested, "../" * file.name.count(".") + nested, grammar.split(".")[-1]]
        return self.other([folder / (s + end) for s in stems for end in _JSGF_SUFFIXES], reference)


def _find(file: RuleFile, name: str, where: str) -> Rule:
    if name not in file.rules:
        home = "" if where.startswith(file.source) else f" in {file.source}"
        close = difflib.get_close_matches(name, file.rules, n=1)
        hint = f"did you mean {close[0]}?" if close else "define it, or correct the name"
        raise IvadaptError(f"{where}: the rule {name} is not defined{home}; {hint}")
    return file.rules[name]


def _public(file: RuleFile, name: str, where: str) -> Rule:
    if not (rule := _find(file, name, where)).public:
        raise IvadaptError(f"{where}: the rule {name} is private to {file.source}; make it public")
    return rule


def _entry_rules(file: RuleFile, chosen: str | None) -> list[Rule]:
    """The rule that was asked for, else the root, else every public rule."""
    if name := chosen or file.root:
        return [_find(file, name, file.source)]
    rules = list(file.rules.values())
    if public := [rule for rule in rules if rule.public]:
        return public
    if not rules:
        raise IvadaptError(f"{file.source}: defines no rule; add one")
    if file.form == "SRGS":
        used = {reference.target for reference in file.references}
        if len(unused := [rule for rule in rules if f"#{rule.name}" not in used]) == 1:
            return unused
    remedy = "name one in `root`" if file.form == "SRGS" else "write `public` before one"
    raise IvadaptError(f"{rules[0].where}: neither this rule nor any other is public; {remedy}")
