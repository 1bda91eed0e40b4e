"""The lexicon that goes from a lang directory into a graph's folder, and so into a model.

With the model's tree, it is all that is needed to compile another graph.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ivadapt.errors import IvadaptError
from ivadapt.graph.dictionary import Dictionary, read_dictionary
from ivadapt.graph.grammar.language import Language
from ivadapt.graph.lang import Lang
from ivadapt.graph.lexicon import BACKOFF, Lexicon, add_pronunciation
from ivadapt.graph.lexicon_fst import (
    CompiledLexicon,
    Pronunciation,
    disambiguated_lexicon_fst,
    mark_places,
    number_lexicon,
)
from ivadapt.graph.options import GraphOptions
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.settings import build_options, dump_options, read_versioned, write_settings
from ivadapt.io.text import normalize_word, read_lines, split_fields
from ivadapt.options import option

VERSION = 2  # version 1 has no language
FOLDER = "lexicon"
_SETTINGS_FILE = "lexicon.yaml"


@dataclass(frozen=True)
class LexiconOptions:
    optional_silence: str = option("SIL", "The phone that may stand between words.")
    oov_word: str = option("<UNK>", "The word that stands for unknown ones.")
    sil_prob: float = option(0.5, "Probability of that silence.", minimum=0.0, maximum=0.99)
    position_dependent_phones: bool = option(True, "The model's phones are marked by place.")
    strip_stress: bool = option(False, "Stress digits were removed from the phones.")


@dataclass(frozen=True, eq=False)
class StoredLexicon:
    """`lexicon` has phones as a user writes them, and `phones` is the model's table."""

    lexicon: Lexicon
    phones: SymbolTable
    options: LexiconOptions
    graph_options: GraphOptions = field(default_factory=GraphOptions)
    language: Language = field(default_factory=Language)

    @classmethod
    def is_in(cls, directory: Path) -> bool:
        return (directory / FOLDER / _SETTINGS_FILE).is_file()

    @classmethod
    def read(cls, directory: Path) -> "StoredLexicon":
        """From the lang or graph directory that `write` was given."""
        path = directory / FOLDER / _SETTINGS_FILE
        settings = read_versioned(path, "lexicon", VERSION, {"lexicon": dict, "graph": dict})
        return cls(
            read_dictionary(path.parent).lexicon,
            SymbolTable.read(directory / "phones.txt"),
            build_options(LexiconOptions, settings["lexicon"], f"{path}: lexicon"),
            build_options(GraphOptions, settings["graph"], f"{path}: graph"),
            _language_in(settings, path),
        )

    @classmethod
    def of_lang(cls, lang: Lang) -> "StoredLexicon | None":
        """Kaldi's lang directories list pronunciations without their probabilities, if at all."""
        if cls.is_in(lang.directory):
            return cls.read(lang.directory)
        if not (path := lang.directory / "phones/align_lexicon.txt").is_file():
            return None
        is_marked = (lang.directory / "phones/word_boundary.int").is_file()
        lexicon: Lexicon = {}
        for _, line in read_lines(path):
            word, *fields = map(normalize_word, split_fields(line))
            if word in lang.vocabulary and fields[1:]:
                phones = tuple(phone[:-2] if is_marked else phone for phone in fields[1:])
                add_pronunciation(lexicon, word, phones)
        silence, oov = lang.phones.symbols[lang.optional_silence], lang.words.symbols[lang.oov]
        options = LexiconOptions(silence, oov, position_dependent_phones=is_marked)
        return cls(lexicon, lang.phones, options)

    def write(self, directory: Path) -> None:
        Dictionary(self.lexicon).write(directory / FOLDER)
        self.phones.write(directory / "phones.txt")
        sections = {
            "lexicon": dump_options(self.options),
            "graph": dump_options(self.graph_options),
            "language": self.language.code,
            "language-table": dict(self.language.table),
        }
        write_settings(directory / FOLDER / _SETTINGS_FILE, {"version": VERSION, **sections})

    def compile(self, name: str) -> tuple[CompiledLexicon, list[Pronunciation]]:
        """L, and the pronunciations in its ids. `name` is what messages call the lexicon."""
        ids = {phone: n for phone, n in self.phones.ids.items() if not phone.startswith("#")}
        is_marked = self.options.position_dependent_phones
        lexicon = mark_places(self.lexicon) if is_marked else self.lexicon
        for word, phones in [
            *Dictionary(lexicon).entries,
            ("silence", (self.options.optional_silence,)),
        ]:
            if lacking := [phone for phone in phones if phone not in ids]:
                phone = lacking[0][:-2] if is_marked and word in lexicon else lacking[0]
                raise IvadaptError(
                    f"{name}: {word!r} has the phone {phone!r}, which the model lacks; "
                    "spell it with the model's phones"
                )
        words, entries = number_lexicon(lexicon, ids)
        silence, first = ids[self.options.optional_silence], max(ids.values()) + 1
        fst, count = disambiguated_lexicon_fst(
            entries, silence, self.options.sil_prob, first, words.ids[BACKOFF]
        )
        oov, disambig = words.ids.get(self.options.oov_word, 0), tuple(range(first, first + count))
        return CompiledLexicon(name, words, oov, fst, disambig), entries


def _language_in(settings: dict[str, Any], path: Path) -> Language:
    code, table = settings.get("language"), settings.get("language-table") or {}
    code = "no" if code is False else code  # YAML reads Norwegian's code so, unless it is quoted
    if not isinstance(table, dict) or not all(isinstance(v, list) for v in table.values()):
        raise IvadaptError(f"{path}: `language-table` is damaged; make the lexicon again")
    words = {str(key): list(map(str, spellings)) for key, spellings in table.items()}
    return Language(str(code) if code else None, words)
