"""Writing a lang directory that Kaldi's own scripts can use too."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path

from ivadapt.acoustic.topology import MAX_PHONE, Topology
from ivadapt.errors import IvadaptError
from ivadapt.graph.dictionary import Dictionary, flatten, read_dictionary
from ivadapt.graph.lexicon import BACKOFF, EPSILON, SENTENCE_END, SENTENCE_START, Phones
from ivadapt.graph.lexicon_fst import Pronunciation, lexicon_fst, number_ambiguities
from ivadapt.graph.options import LangOptions
from ivadapt.io.files.directories import atomic_directory
from ivadapt.io.files.outputs import write_text
from ivadapt.io.kaldi.fst import write_fst
from ivadapt.io.kaldi.objects import create_object
from ivadapt.io.kaldi.symbols import SymbolTable

log = logging.getLogger(__name__)

_PLACES = {"": "nonword", "_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}


def prepare_lang(source: Path, directory: Path, options: LangOptions) -> None:
    """Turn a dict directory, or a lone lexicon, into the lang directory `directory`."""
    dictionary = read_dictionary(source, options)
    oov_word, optional_silence = dictionary.oov_word, dictionary.optional_silence
    if options.position_dependent_phones:
        dictionary, places = _mark_places(dictionary)
    silence, speech = flatten(dictionary.silence_sets), flatten(dictionary.speech_sets)
    real_phones = _number_phones(source, [EPSILON, *silence, *speech])
    words = SymbolTable(
        [EPSILON, *sorted(dictionary.lexicon), BACKOFF, SENTENCE_START, SENTENCE_END]
    )
    entries = [
        Pronunciation(words.ids[word], tuple(real_phones[phone] for phone in phones), probability)
        for word, variants in sorted(dictionary.lexicon.items())
        for phones, probability in sorted(variants.items())
    ]
    numbers = number_ambiguities(entries)
    disambig = [f"#{number}" for number in range(max(numbers) + 2)]  # the last is for silence
    phones = SymbolTable([*real_phones, *disambig])
    with atomic_directory(directory, owned=["phones/word_boundary.*"]) as staged:
        (staged / "phones").mkdir()
        words.write(staged / "words.txt")
        phones.write(staged / "phones.txt")
        _write_rows(staged / "oov", [[oov_word]], words)
        _write_phone_lists(staged / "phones", dictionary, disambig, phones)
        if options.position_dependent_phones:
            _write_rows(staged / "phones/word_boundary", list(places.items()), phones, slice(1))
        _write_word_lists(staged / "phones", entries, phones.ids[optional_silence], words, phones)
        with create_object(staged / "topo", binary=False) as writer:
            ids = [[phones.ids[phone] for phone in group] for group in (speech, silence)]
            Topology.standard(ids[0], ids[1], options.states_per_phone).write(writer)
        pause = [phones.ids[optional_silence]]
        write_fst(staged / "L.fst", lexicon_fst(entries, pause, options.sil_prob))
        marked = [
            entry._replace(phones=(*entry.phones, phones.ids[f"#{number}"])) if number else entry
            for entry, number in zip(entries, numbers, strict=True)
        ]
        backoff = phones.ids[BACKOFF], words.ids[BACKOFF]
        pause.append(phones.ids[disambig[-1]])
        write_fst(staged / "L_disambig.fst", lexicon_fst(marked, pause, options.sil_prob, backoff))
    log.info(
        "%s: %d words, %d pronunciations, %d speech and %d silence phones",
        *(directory, len(dictionary.lexicon), len(entries), len(speech), len(silence)),
    )


def _mark_places(dictionary: Dictionary) -> tuple[Dictionary, dict[str, str]]:
    """Give each phone a form for each place in a word; also return each form's place."""
    silence, speech = flatten(dictionary.silence_sets), flatten(dictionary.speech_sets)
    in_word = tuple(_PLACES)[1:]
    marks = dict.fromkeys(silence, tuple(_PLACES)) | dict.fromkeys(speech, in_word)

    def expand(sets: Iterable[Phones]) -> list[Phones]:
        return [tuple(phone + mark for phone in phones for mark in marks[phone]) for phones in sets]

    def mark_word(phones: Phones) -> Phones:
        if len(phones) == 1:
            return (phones[0] + "_S",)
        return (phones[0] + "_B", *(phone + "_I" for phone in phones[1:-1]), phones[-1] + "_E")

    lexicon = {
        word: {mark_word(phones): probability for phones, probability in variants.items()}
        for word, variants in dictionary.lexicon.items()
    }
    questions = expand(dictionary.extra_questions)
    questions += [tuple(phone + mark for phone in speech) for mark in in_word]
    questions += [tuple(phone + mark for phone in silence) for mark in _PLACES]
    sets = expand(dictionary.silence_sets), expand(dictionary.speech_sets)
    marked = Dictionary(lexicon, *sets, dictionary.optional_silence, questions, dictionary.oov_word)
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
    folder: Path, dictionary: Dictionary, disambig: list[str], phones: SymbolTable
) -> None:
    lists = {
        "silence": flatten(dictionary.silence_sets),
        "context_indep": flatten(dictionary.silence_sets),
        "nonsilence": flatten(dictionary.speech_sets),
        "optional_silence": [dictionary.optional_silence],
        "disambig": disambig,
    }
    for name, symbols in lists.items():
        _write_rows(folder / name, [[symbol] for symbol in symbols], phones)
        write_text(folder / f"{name}.csl", ":".join(str(phones.ids[s]) for s in symbols) + "\n")
    sets = dictionary.silence_sets + dictionary.speech_sets
    _write_rows(folder / "sets", sets, phones)
    _write_rows(
        folder / "roots", [("shared", "split", *row) for row in sets], phones, slice(2, None)
    )
    _write_rows(folder / "extra_questions", dictionary.extra_questions, phones)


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
