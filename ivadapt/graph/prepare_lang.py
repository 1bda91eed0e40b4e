"""Writing a lang directory that Kaldi's own scripts can use too."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from ivadapt.acoustic.topology import MAX_PHONE, Topology
from ivadapt.errors import IvadaptError
from ivadapt.graph.dictionary import flatten
from ivadapt.graph.grammar.language import Language
from ivadapt.graph.inventory import Inventory, read_inventory
from ivadapt.graph.lexicon import BACKOFF, EPSILON, Phones
from ivadapt.graph.lexicon_fst import (
    Pronunciation,
    disambiguated_lexicon_fst,
    lexicon_fst,
    mark_places,
    number_lexicon,
)
from ivadapt.graph.options import LangOptions
from ivadapt.graph.stored_lexicon import LexiconOptions, StoredLexicon
from ivadapt.graph.trained_phones import phones_to_take
from ivadapt.io.files.directories import atomic_directory
from ivadapt.io.files.outputs import write_text
from ivadapt.io.kaldi.fst import write_fst
from ivadapt.io.kaldi.objects import create_object
from ivadapt.io.kaldi.symbols import SymbolTable

log = logging.getLogger(__name__)

_PLACES = {"": "nonword", "_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}


def prepare_lang(source: Path, directory: Path, options: LangOptions) -> None:
    """Turn a dict directory, or a lone lexicon, into the lang directory `directory`."""
    language = Language.named(options.language)
    trained = topology = None
    if options.phone_symbol_table:
        trained, topology = phones_to_take(Path(options.phone_symbol_table))
        options = replace(options, position_dependent_phones=trained.is_marked)
    inventory = read_inventory(source, options, trained)
    oov_word, optional_silence = inventory.oov_word, inventory.optional_silence
    kept = LexiconOptions(
        optional_silence,
        oov_word,
        options.sil_prob,
        options.position_dependent_phones,
        options.strip_stress,
    )
    lexicon = inventory.lexicon
    if options.position_dependent_phones:
        inventory, places = _mark_places(inventory)
    silence, speech = flatten(inventory.silence_sets), flatten(inventory.speech_sets)
    real_phones = _number_phones(source, [EPSILON, *silence, *speech])
    if trained:
        if odd := (real_phones.keys() - {EPSILON}) ^ trained.ids.keys():
            raise IvadaptError(
                f"{trained.path}: does not mark {trained.unmarked(min(odd))} by place as {source} "
                "would; list the model's silence phones in silence_phones.txt, and no others"
            )
        real_phones = {EPSILON: 0, **trained.ids}
    words, entries = number_lexicon(inventory.lexicon, real_phones)
    disambiguated, count = disambiguated_lexicon_fst(
        entries,
        real_phones[optional_silence],
        options.sil_prob,
        len(real_phones),
        words.ids[BACKOFF],
    )
    disambig = [f"#{number}" for number in range(count)]
    phones = SymbolTable([*real_phones, *disambig])
    with atomic_directory(directory, owned=["phones/word_boundary.*", "lexicon/*"]) as staged:
        (staged / "phones").mkdir()
        words.write(staged / "words.txt")
        phones.write(staged / "phones.txt")
        _write_rows(staged / "oov", [[oov_word]], words)
        _write_phone_lists(staged / "phones", inventory, disambig, phones)
        if options.position_dependent_phones:
            _write_rows(staged / "phones/word_boundary", list(places.items()), phones, slice(1))
        _write_word_lists(staged / "phones", entries, phones.ids[optional_silence], words, phones)
        with create_object(staged / "topo", binary=False) as writer:
            ids = [[phones.ids[phone] for phone in group] for group in (speech, silence)]
            (topology or Topology.standard(ids[0], ids[1], options.states_per_phone)).write(writer)
        pause = [phones.ids[optional_silence]]
        write_fst(staged / "L.fst", lexicon_fst(entries, pause, options.sil_prob))
        write_fst(staged / "L_disambig.fst", disambiguated)
        StoredLexicon(lexicon, phones, kept, language=language).write(staged)
    log.info(
        "%s: %d words, %d pronunciations, %d speech and %d silence phones",
        *(directory, len(inventory.lexicon), len(entries), len(speech), len(silence)),
    )


def _mark_places(inventory: Inventory) -> tuple[Inventory, dict[str, str]]:
    """Give each phone a form for each place in a word; also return each form's place."""
    silence, speech = flatten(inventory.silence_sets), flatten(inventory.speech_sets)
    in_word = tuple(_PLACES)[1:]
    marks = dict.fromkeys(silence, tuple(_PLACES)) | dict.fromkeys(speech, in_word)

    def expand(sets: Iterable[Phones]) -> list[Phones]:
        return [tuple(phone + mark for phone in phones for mark in marks[phone]) for phones in sets]

    lexicon = mark_places(inventory.lexicon)
    questions = expand(inventory.extra_questions)
    questions += [tuple(phone + mark for phone in speech) for mark in in_word]
    questions += [tuple(phone + mark for phone in silence) for mark in _PLACES]
    sets = expand(inventory.silence_sets), expand(inventory.speech_sets)
    marked = Inventory(lexicon, *sets, inventory.optional_silence, questions, inventory.oov_word)
    return marked, {phone + mark: _PLACES[mark] for phone in marks for mark in marks[phone]}


def _number_phones(source: Path, symbols: Sequence[str]) -> dict[str, int]:
    if len(symbols) > MAX_PHONE:
        raise IvadaptError(
            f"{source}: gives {len(symbols)} phones, above the limit of {MAX_PHONE}; "
            "check that spaces part the phones of each word"
        )
    ids: dict[str, int] = {}
    for symbol in symbols:
        if symbol in ids or symbol.startswith("#"):
            raise IvadaptError(f"{source}: the phone name {symbol!r} is already taken; rename it")
        ids[symbol] = len(ids)
    return ids


def _write_lines(path: Path, rows: Iterable[Iterable[object]]) -> None:
    write_text(path, "".join(" ".join(map(str, row)) + "\n" for row in rows))


def _write_rows(
    stem: Path, rows: Sequence[Sequence[str]], table: SymbolTable, symbols: slice = slice(None)
) -> None:
    """Write STEM.txt, and STEM.int with ids in place of the fields that `symbols` selects."""
    _write_lines(stem.with_suffix(".txt"), rows)
    numbered = [list(row) for row in rows]
    for row in numbered:
        row[symbols] = [str(table.ids[symbol]) for symbol in row[symbols]]
    _write_lines(stem.with_suffix(".int"), numbered)


def _write_phone_lists(
    folder: Path, inventory: Inventory, disambig: list[str], phones: SymbolTable
) -> None:
    lists = {
        "silence": flatten(inventory.silence_sets),
        "context_indep": flatten(inventory.silence_sets),
        "nonsilence": flatten(inventory.speech_sets),
        "optional_silence": [inventory.optional_silence],
        "disambig": disambig,
    }
    for name, symbols in lists.items():
        _write_rows(folder / name, [[symbol] for symbol in symbols], phones)
        write_text(folder / f"{name}.csl", ":".join(str(phones.ids[s]) for s in symbols) + "\n")
    sets = inventory.silence_sets + inventory.speech_sets
    _write_rows(folder / "sets", sets, phones)
    _write_rows(
        folder / "roots", [("shared", "split", *row) for row in sets], phones, slice(2, None)
    )
    _write_rows(folder / "extra_questions", inventory.extra_questions, phones)


def _write_word_lists(
    folder: Path,
    entries: list[Pronunciation],
    silence: int,
    words: SymbolTable,
    phones: SymbolTable,
) -> None:
    rows = sorted(
        ([words.symbols[word]] * 2 + [phones.symbols[p] for p in sounds], [word, word, *sounds])
        for word, sounds, _ in [Pronunciation(0, (silence,), 1.0), *entries]
    )
    _write_lines(folder / "align_lexicon.txt", (symbols for symbols, _ in rows))
    _write_lines(folder / "align_lexicon.int", (ids for _, ids in rows))
    _write_lines(folder / "wdisambig.txt", [[BACKOFF]])
    _write_lines(folder / "wdisambig_phones.int", [[phones.ids[BACKOFF]]])
    _write_lines(folder / "wdisambig_words.int", [[words.ids[BACKOFF]]])
