"""Grammars that were slow to compile, kept on disk under a digest of all that went into them.

An entry is a NumPy archive, whose checksums show damage. It holds the graph and the matcher's
automaton, so that a large grammar is neither parsed nor pronounced again.
"""

import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple, fields
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from zipfile import BadZipFile

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.grammar.compiler import CompiledGraph
from ivadapt.grammar.pronouncing import Guess
from ivadapt.graph.grammar.automaton import Automaton, Event, RuleStart, SilentArc, WordArc, Written
from ivadapt.graph.grammar.tree import Header, Tag
from ivadapt.io.files.outputs import open_output
from ivadapt.io.kaldi.fst import Fst
from ivadapt.io.kaldi.symbols import SymbolTable

VARIABLE = "IVADAPT_GRAPH_CACHE"
KEPT_BYTES = 1 << 30
SLOW_SECONDS = 0.3

_SUFFIX = ".grammar.npz"
_FST_PARTS = [part.name for part in fields(Fst)][1:]

Arc = TypeVar("Arc")


class CacheEntry(NamedTuple):
    graph: CompiledGraph
    automaton: Automaton
    guesses: tuple[Guess, ...]


def cache_folder() -> Path | None:
    """The folder of the cache; None if the user has set its variable to nothing."""
    if VARIABLE in os.environ:
        return Path(os.environ[VARIABLE]) if os.environ[VARIABLE] else None
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(home, "ivadapt", "graphs") if os.path.isabs(home) else None


def read_entry(folder: Path, digest: str, source: str) -> CacheEntry | None:
    """The entry, or None if it is missing or damaged. `source` names it in messages."""
    path = folder / (digest + _SUFFIX)
    try:
        with path.open("rb") as stream, np.lib.npyio.NpzFile(stream) as archive:
            arrays = dict(archive)
        about = json.loads(arrays["about"].tobytes())
        fst = Fst(about["start"], *(arrays[name] for name in _FST_PARTS))
        silent, spoken = arrays["silent"], arrays["spoken"]
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, SyntaxError, BadZipFile):
        return None
    with suppress(OSError):
        path.touch()
    tokens, events = about["tokens"], about["events"]
    form, language, declares_tags, scripts = about["header"]
    automaton = Automaton(
        source, (), {}, 0, Header(form, language, declares_tags, tuple(Tag(*t) for t in scripts)),
        _Arcs(silent, partial(_silent_arc, events)),
        _Arcs(spoken, partial(_word_arc, tokens)),
        dict.fromkeys(tokens, source),
        dict.fromkeys(Tag(*tag) for tag in about["tags"]),
    )  # fmt: skip
    pronunciations = dict(about["pronunciations"])
    guesses = tuple(Guess(word, tuple(said), method) for word, said, method in about["guesses"])
    graph = CompiledGraph(fst, SymbolTable(about["words"]), pronunciations)
    return CacheEntry(graph, automaton, guesses)


def write_entry(folder: Path, digest: str, entry: CacheEntry) -> None:
    """Store an entry under `digest`, unless the folder cannot be written."""
    (fst, words, pronunciations), automaton, guesses = entry
    tokens: dict[str, int] = {}
    events: dict[tuple[Event, ...], int] = {}
    arrays = {name: getattr(fst, name) for name in _FST_PARTS}
    arrays["spoken"] = _table(automaton.spoken, lambda a: tokens.setdefault(a.word, len(tokens)))
    arrays["silent"] = _table(automaton.silent, lambda a: events.setdefault(a.events, len(events)))
    about = {
        "start": fst.start,
        "words": list(words.symbols.values()),
        "pronunciations": list(pronunciations.items()),
        "guesses": [(guess.word, guess.pronunciations, guess.method) for guess in guesses],
        "tokens": list(tokens),
        "events": [json.dumps(list(map(_plain, series))) for series in events],
        # One tag of each kind is all that is asked of them, outside a parse.
        "tags": [astuple(tag) for tag in {tag.kind: tag for tag in automaton.tags}.values()],
        "header": [*automaton.header[:-1], list(map(astuple, automaton.header.scripts))],
    }
    arrays["about"] = np.frombuffer(json.dumps(about).encode(), np.uint8)
    with suppress(OSError, IvadaptError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with open_output(folder / (digest + _SUFFIX)) as stream:
            np.savez(stream, **arrays)
        _trim(folder)


def _table(arcs: Mapping[int, Sequence[Any]], number_of: Callable[[Any], int]) -> Floats:
    """[4, arcs]: source, the number of the word or events, cost and target, in order of source."""
    rows = [(s, number_of(arc), arc.cost, arc.target) for s in sorted(arcs) for arc in arcs[s]]
    return np.ascontiguousarray(np.array(rows, np.float64).reshape(-1, 4).T)


class _Arcs(Mapping[int, Sequence[Arc]]):
    """Each state's arcs, made from such a table only when they are asked for."""

    def __init__(self, table: Floats, make: Callable[[int, float, int], Arc]) -> None:
        self._table, self._make = table, make
        self._made: dict[int, list[Arc]] = {}

    def __getitem__(self, state: int) -> list[Arc]:
        if state not in self._made:
            first, end = np.searchsorted(self._table[0], [state, state + 1.0])
            rows = self._table[1:, first:end].T.tolist()
            self._made[state] = [self._make(int(n), cost, int(target)) for n, cost, target in rows]
        return self._made[state]

    def __iter__(self) -> Iterator[int]:
        return map(int, np.unique(self._table[0]))

    def __len__(self) -> int:
        return len(np.unique(self._table[0]))


def _word_arc(tokens: list[str], number: int, cost: float, target: int) -> WordArc:
    return WordArc(tokens[number], cost, target)


def _silent_arc(events: list[str], number: int, cost: float, target: int) -> SilentArc:
    return SilentArc(cost, target, tuple(map(_event, json.loads(events[number]))))


def _plain(event: Event) -> list[Any] | None:
    if isinstance(event, RuleStart):
        return ["start", event.rule, list(map(_plain, event.then)), event.wraps_last]
    if isinstance(event, Tag):
        return ["tag", event.text, event.kind, event.where]
    return None if event is None else ["written", *event]


def _event(plain: list[Any] | None) -> Event:
    match plain:
        case ["start", rule, then, wraps_last]:
            return RuleStart(rule, tuple(map(_event, then)), wraps_last)
        case [kind, *parts]:
            return Tag(*parts) if kind == "tag" else Written(*parts)
    return None


def _trim(folder: Path) -> None:
    """Delete the entries that were used longest ago, with the graphs of earlier releases."""
    total, entries = 0, chain(folder.glob("*" + _SUFFIX), folder.glob("*.HCLG.fst"))
    for path in sorted(entries, key=lambda path: -path.stat().st_mtime):
        if (total := total + path.stat().st_size) > KEPT_BYTES:
            path.unlink()
